// Numbers as they are typed and shown, and their places along an axis.
const WIDE = 50; // a positive response whose ends differ by more than this factor is drawn on a log scale
const MANTISSAS = [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8];
const sequence = count => Array.from({ length: count }, (_, k) => k);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const discrete = input => input.kind === "label" || input.kind === "int";
const scaleFor = (low, high) => (low > 0 && high > WIDE * low ? "log" : "real");
const tidy = (value, digits = 14) => Number(value.toPrecision(digits));

// With an exponent, where a row of zeros would have to be counted.
function shown(value, digits = 15) {
    const x = tidy(value, digits), plain = String(x), short = x.toExponential();
    return (plain.length > 6 && short.length <= plain.length + 1 && /0000/.test(plain) ? short : plain).replace("e+", "e");
}

// Every number that a text may mean: "0,1" has one, and "1,500" has two.
function meanings(text) {
    const bare = text.trim().replaceAll("−", "-").replace(/(\d)[\s'’](?=\d{3}(?!\d))/g, "$1"), found = [];
    if (/^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/i.test(bare)) found.push(bare.replace(",", "."));
    if (/^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/.test(bare)) found.push(bare.replaceAll(",", ""));
    if (/^[-+]?[1-9]\d{0,2}(\.\d{3})+,\d*$/.test(bare)) found.push(bare.replaceAll(".", "").replace(",", "."));
    return found.map(Number).filter(Number.isFinite);
}

// A share of an axis, in which each whole number or label has an equal part.
function valueAt({ kind, low, high }, share) {
    if (discrete({ kind })) return Math.min(low + Math.floor(share * (high - low + 1)), high);
    return kind === "log" ? low * (high / low) ** share : low + share * (high - low);
}

function shareOf({ kind, low, high }, x) {
    if (discrete({ kind })) return (x - low + 0.5) / (high - low + 1);
    return kind === "log" ? Math.log(x / low) / Math.log(high / low) : (x - low) / (high - low);
}

// Enough digits to tell apart the ends of a narrow range far from zero.
function digitsFor(low, high) {
    const ratio = Math.max(Math.abs(low), Math.abs(high)) / (high - low) || 1;
    return clamp(3 + Math.round(Math.log10(ratio)), 3, 12);
}

function extent(values) {
    const known = values.filter(Number.isFinite);
    return [known.reduce((a, b) => Math.min(a, b), Infinity), known.reduce((a, b) => Math.max(a, b), -Infinity)];
}

// The powers of ten, times each mantissa, that lie on an axis.
function decades({ low, high }, mantissas = [1]) {
    const first = Math.floor(Math.log10(low)), powers = sequence(Math.floor(Math.log10(high)) - first + 1);
    return powers.flatMap(k => mantissas.map(m => Number(`${m}e${first + k}`))).filter(x => x >= low && x <= high);
}

// Where the arrow keys stop: at the ends, and at a few dozen round values between them.
function stops(input) {
    const { kind, low, high, whole } = input, least = (high - low) / 100;
    const [step] = decades({ low: least, high: 10 * least }, [1, 2, 5]).map(x => (whole ? Math.max(x, 1) : x));
    const even = sequence(101).map(k => tidy((Math.ceil(low / step) + k) * step));
    const round = kind === "log" && high > 10 * low ? decades(input, MANTISSAS) : even;
    return [low, ...round.filter(x => x > low && x < high && !(whole && x % 1)), high];
}

// Pairs of a share and its text. Labels that would not fit go by their numbers.
function ticks(axis) {
    const count = axis.high - axis.low + 1, digits = digitsFor(axis.low, axis.high);
    if (axis.kind === "label") {
        const kept = sequence(count).filter(k => k % Math.ceil(count / 10) === 0);
        return kept.map(k => [shareOf(axis, k), crowded(axis.levels) ? String(k + 1) : axis.levels[k]]);
    }
    if (axis.kind === "int") return [axis.low, axis.high].map(x => [shareOf(axis, x), shown(x)]);
    const powers = axis.kind === "log" ? decades(axis) : [];
    if (powers.length > 1) return powers.filter((_, k) => k % Math.ceil(powers.length / 3) === 0).map(x => [shareOf(axis, x), shown(x)]);
    return [0, 0.5, 1].map(share => [share, shown(valueAt(axis, share), digits)]);
}
