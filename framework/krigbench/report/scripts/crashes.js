// The chance that a run crashes, as models/crashes.py computes it.
const crashChance = MODEL.crashes && (({ inputs, points, good, bad, members, shares }) => {
    const inner = (a, b) => a.reduce((sum, x, j) => sum + x * b[j], 0);
    const apart = (a, b, axes) => {
        const gap = a.map((x, j) => x - b[j]);
        return Math.hypot(...(axes ? axes.map(axis => inner(axis, gap)) : gap));
    };
    const prior = ({ weights, variance }, u) => points.map(run => {
        const r = Math.sqrt(5) * apart(run, u, weights);
        return variance * (1 + (1 + r + (r * r) / 3) * Math.exp(-r));
    });
    const factors = members.map(member => {
        const { root, variance } = member, row = i => prior(member, points[i]).map((k, j) => root[i] * k * root[j]);
        return cholesky(row, sequence(points.length), root.map(r => 2 * variance * r * r), root.map(() => 1));
    });
    const normal = z => 1 / (1 + Math.exp(-1.5976 * z - 0.070566 * z ** 3)); // within 0.00015 of Φ
    const unit = ([kind, low, high], x) => (kind === "int" ? (x - low + 0.5) / (high - low + 1)
        : kind === "log" ? Math.log(x / low) / Math.log(high / low) : (x - low) / (high - low || 1));
    return point => {
        const numbers = inputs.flatMap((input, j) => (input[3] ? [] : [unit(input, point[j])]));
        const u = [...numbers, ...inputs.flatMap((input, j) => Array.from({ length: input[3] }, (_, code) => (point[j] === code) / Math.SQRT2))];
        const works = members.map((member, at) => {
            const k = prior(member, u), known = explained(factors[at], k.map((x, j) => x * member.root[j]));
            return normal(inner(k, member.alpha) / Math.sqrt(1 + Math.max(2 * member.variance - known, 0)));
        });
        const [toGood, toBad] = [good, bad].map(runs => Math.min(...runs.map(run => apart(run, u))));
        return 1 - Math.min(inner(works, shares), (2 * toBad) / (toBad + toGood || 1));
    };
})(MODEL.crashes);
