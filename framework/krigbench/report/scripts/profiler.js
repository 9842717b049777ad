// The profiler's layout, its line of predictions and its curves.
const root = document.querySelector("#profiler .live");
const { inputs, responses } = MODEL;
const STEPS = 32, MOST_ROWS = 4;
const varying = inputs.flatMap((input, j) => (input.varies ? [j] : []));

function believed(x) {
    const mean = evaluate(x), ends = bounds(x);
    return mean.map((value, k) => [value, ends[k], ends[mean.length + k]]);
}

// The runs' range is always in view, so that the axis stays still while a slider moves.
function axisFor(runs, values) {
    const kind = scaleFor(...runs), seen = kind === "log" ? values.filter(value => value > runs[0] / WIDE) : values;
    const [low, high] = extent([...runs, ...seen]);
    return { kind, low, high };
}

// `beliefs` holds [mean, lower, upper] at each share, and `levels` are the response's limits.
function drawCurve(chart, { across, shares, beliefs, apart, shade }, axis, mark, levels) {
    const { low, high } = axis, up = value => (high > low ? shareOf(axis, Math.max(value, low)) : 0.5);
    const side = at => shares.map((share, k) => [share, up(beliefs[k][at])]);
    chart.begin(across, high > low ? ticks(axis) : [[0.5, shown(low, 4)]]);
    if (shade) chart.paint(PIXELS, 1, () => shade);
    if (apart) {
        side(1).forEach((end, k) => chart.path([end, side(2)[k]], BAND, 8));
        side(0).forEach(place => chart.dot(...place, 3, LINE));
    } else {
        chart.path([...side(1), ...side(2).reverse()], BAND, 0);
        chart.path(side(0), LINE, 2);
    }
    for (const level of levels.filter(value => value >= low && value <= high)) chart.path([[0, up(level)], [1, up(level)]], INK, 1, [4, 3]);
    if (mark[0] >= 0 && mark[0] <= 1) chart.path([[mark[0], 0], [mark[0], 1]], MARK, 1);
    chart.dot(mark[0], up(mark[1]), 3.5, MARK);
}

// With many responses, one is followed at a time.
const together = responses.length <= MOST_ROWS;
const header = add(root, "div", { className: "readout" });
const followed = together ? null : menu(header, "Response", responses, responses.length >> 1);
const rows = () => (together ? sequence(responses.length) : [followed.selectedIndex]);
const readouts = rows().map(() => add(header, "output"));
const [caution, crash, verdict] = ["warning", "crash", "met"].map(className => add(header, "small", { className, role: "status" }));
const follow = share => (followed.selectedIndex = Math.round(share * (responses.length - 1)));
const wholeTitle = MODEL.curve && !together ? add(root, "small") : null;
const whole = wholeTitle && plot(root, 190, "The whole curve", follow);
const cards = add(root, "div", { className: "cards" });
const panels = new Map(varying.map(j => {
    const card = add(cards, "div"), control = addControl(card, inputs[j]);
    const charts = rows().map(() => ({ title: add(card, "small"), ...plot(card, 130, `The prediction along ${inputs[j].name}`, control.move) }));
    return [j, { ...control, charts }];
}));
const aside = add(root, "div", { className: "aside" });
const readLimits = addLimits(aside, Boolean(whole));
const drawContour = varying.length > 1 ? addContour(aside, followed, (j, share) => panels.get(j).move(share)) : () => {};

// The beliefs along one input, with the others held.
function along(point, j, limits) {
    const { apart, values, between } = lattice(inputs[j], STEPS);
    const all = values.map(x => believed(Object.assign([...point], { [j]: x })));
    const margins = [false, true].map(surely => all.map(beliefs => margin(limits, beliefs, surely)));
    const shade = limits.length ? share => shadeOf(...margins.map(each => blend(each, between(share)))) : null;
    return { j, all, apart, shade, across: ticks(inputs[j]), shares: values.map(x => shareOf(inputs[j], x)) };
}

function drawCurves(point, limits) {
    const here = believed(point), lines = varying.map(j => along(point, j, limits));
    const levels = k => limits.flatMap(({ columns, low, high }) => (columns.includes(k) ? [low, high] : []));
    rows().forEach((k, row) => {
        const [mean, lower, upper] = here[k], least = digitsFor(...MODEL.ranges[k]) + 2;
        const digits = clamp(digitsFor(lower, upper) - 1, least, least + 3);
        const interval = Number.isFinite(lower) ? ` (95%: ${shown(lower, digits)} to ${shown(upper, digits)})` : "";
        readouts[row].textContent = `${responses[k]} = ${shown(mean, digits)}${interval}`;
        const range = axisFor(MODEL.ranges[k], lines.flatMap(line => line.all.flatMap(each => each[k])));
        for (const line of lines) {
            const chart = panels.get(line.j).charts[row], mark = [shareOf(inputs[line.j], point[line.j]), mean];
            const named = responses.length > 1 || range.kind === "log";
            chart.title.textContent = named ? [responses[k], logNote(range)].filter(Boolean).join(", ") : "";
            drawCurve(chart, { ...line, beliefs: line.all.map(each => each[k]) }, range, mark, levels(k));
        }
    });
    verdict.textContent = limitsInWords(limits, here);
    if (whole) {
        const last = responses.length - 1, k = followed.selectedIndex;
        const across = [0, last >> 1, last].map(at => [at / last, responses[at]]);
        const range = axisFor(extent(MODEL.ranges.flat()), here.flat());
        wholeTitle.textContent = ["The whole curve", logNote(range)].filter(Boolean).join(", ");
        drawCurve(whole, { across, shares: here.map((_, at) => at / last), beliefs: here }, range, [k / last, here[k][0]], levels(k));
    }
}

let waiting = false;

function draw() {
    waiting = false;
    const point = inputs.map((input, j) => (input.varies ? panels.get(j).read() : input.low)), limits = readLimits();
    const names = test => inputs.filter((input, j) => test(input, point[j])).map(input => input.name).join(", ");
    const unread = names((_, x) => Number.isNaN(x)), beyond = names(outside);
    root.classList.toggle("stale", Boolean(unread));
    caution.textContent = unread ? `No prediction until ${unread} can be read.` : beyond && `Outside the runs in ${beyond}, where nothing has checked the model.`;
    if (unread) return [...readouts, crash, verdict].forEach(line => (line.textContent = ""));
    crash.textContent = MODEL.crashes ? `A run here crashes with a chance of ${(100 * crashChance(point)).toFixed(0)}%.` : "";
    drawCurves(point, limits);
    drawContour(point, limits);
}

function redraw() {
    if (!waiting) requestAnimationFrame(draw);
    waiting = true;
}

keepOnReturn(root, JSON.stringify([inputs, responses]));
addEventListener("resize", redraw);
addEventListener("load", draw);
addEventListener("pageshow", ({ persisted }) => persisted && redraw());
