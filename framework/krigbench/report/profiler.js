// The profiler's controls and plots. A user's words are only ever set as text.
const root = document.querySelector("#profiler .live");
const { inputs, responses } = MODEL;
const STEPS = 32, GRID = 36, MOST_ROWS = 4, BANDS = 10;
const WIDE = 50; // a positive response whose ends differ by more than this factor is drawn on a log scale
const INK = "#1c2330", LINE = "#1f6fb2", BAND = "#cfe1f2", MARK = "#d9541e";
const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const varying = inputs.flatMap((input, j) => (input.varies ? [j] : []));
const discrete = input => input.kind === "label" || input.kind === "int";
const sequence = count => Array.from({ length: count }, (_, k) => k);
const shown = (value, digits) => String(Number(value.toPrecision(digits)));
const scaleFor = (low, high) => (low > 0 && high > WIDE * low ? "log" : "real");
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// A share of an input's range, in which each whole number or label has an equal part.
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

const rounded = (input, x) => Number(shown(x, digitsFor(input.low, input.high) + 1));
const point = inputs.map(input => rounded(input, valueAt(input, 0.5)));
inputs.forEach((input, j) => { if (!input.varies) point[j] = input.low; });

function add(parent, tag, properties = {}) {
    return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function menu(parent, title, names, chosen, changed = () => {}) {
    const select = add(add(parent, "label", { textContent: `${title} ` }), "select");
    names.forEach(name => add(select, "option", { textContent: name }));
    select.selectedIndex = chosen;
    select.onchange = () => { changed(select.selectedIndex); redraw(); };
    return select;
}

function believed(x) {
    const mean = evaluate(x), ends = bounds(x);
    return mean.map((value, k) => [value, ends[k], ends[mean.length + k]]);
}

// A canvas whose plot runs from 0 to 1 both ways. `picked` gets the place of a click.
function plot(parent, height, title, picked) {
    const canvas = add(parent, "canvas", { role: "img", ariaLabel: title });
    canvas.style.height = `${height}px`;
    const left = 54, bottom = height - 20, top = 6, pen = canvas.getContext("2d");
    const right = () => canvas.clientWidth - 6;
    const X = share => left + share * (right() - left), Y = share => bottom - share * (bottom - top);
    canvas.onclick = ({ offsetX, offsetY }) => {
        picked(clamp((offsetX - left) / (right() - left), 0, 1), clamp((bottom - offsetY) / (bottom - top), 0, 1));
        redraw();
    };
    function begin(across, up) {
        canvas.width = canvas.clientWidth * devicePixelRatio;
        canvas.height = height * devicePixelRatio;
        pen.scale(devicePixelRatio, devicePixelRatio);
        Object.assign(pen, { font: "11px system-ui", fillStyle: INK, strokeStyle: "#d5dae2" });
        pen.strokeRect(left, top, right() - left, bottom - top);
        for (const [share, text] of across) {
            pen.textAlign = share === 0 ? "left" : share === 1 ? "right" : "center";
            pen.fillText(text, X(share), bottom + 14, (right() - left) / across.length - 3);
        }
        pen.textAlign = "right";
        for (const [share, text] of up) pen.fillText(text, left - 4, Y(share) + 4, left - 5);
    }
    function path(places, style, width) {
        pen.beginPath();
        places.forEach(([x, y]) => pen.lineTo(X(x), Y(y)));
        Object.assign(pen, { fillStyle: style, strokeStyle: style, lineWidth: width, lineCap: "butt" });
        width ? pen.stroke() : pen.fill();
    }
    function dot(x, y, radius, style) {
        pen.beginPath();
        pen.arc(X(x), Y(y), radius, 0, 2 * Math.PI);
        Object.assign(pen, { fillStyle: style, strokeStyle: INK, lineWidth: 1 });
        pen.fill();
        pen.stroke();
    }
    return { pen, X, Y, begin, path, dot };
}

function ticks(input) {
    const count = input.high - input.low + 1, digits = digitsFor(input.low, input.high);
    if (input.kind === "label") {
        const kept = sequence(count).filter(k => k % Math.ceil(count / 6) === 0);
        return kept.map(k => [shareOf(input, k), input.levels[k].slice(0, 16)]);
    }
    if (input.kind === "int") return [input.low, input.high].map(x => [shareOf(input, x), String(x)]);
    return [0, 0.5, 1].map(share => [share, shown(valueAt(input, share), digits)]);
}

// `beliefs` holds [mean, lower, upper] at each share.
function drawCurve(chart, across, shares, beliefs, axis, apart, mark) {
    const { low, high } = axis, up = value => (high > low ? shareOf(axis, Math.max(value, low)) : 0.5);
    const side = at => shares.map((share, k) => [share, up(beliefs[k][at])]);
    chart.begin(across, high > low ? ticks(axis) : [[0.5, shown(low, 4)]]);
    if (apart) {
        side(1).forEach((end, k) => chart.path([end, side(2)[k]], BAND, 8));
        side(0).forEach(place => chart.dot(...place, 3, LINE));
    } else {
        chart.path([...side(1), ...side(2).reverse()], BAND, 0);
        chart.path(side(0), LINE, 2);
    }
    chart.path([[mark[0], 0], [mark[0], 1]], MARK, 1);
    chart.dot(mark[0], up(mark[1]), 3.5, MARK);
}

function extent(values) {
    const known = values.filter(Number.isFinite);
    return [known.reduce((a, b) => Math.min(a, b)), known.reduce((a, b) => Math.max(a, b))];
}

// The runs' range is always in view, so that the axis stays still while a slider moves.
function axisFor(runs, values) {
    const kind = scaleFor(...runs), seen = kind === "log" ? values.filter(value => value > runs[0] / WIDE) : values;
    const [low, high] = extent([...runs, ...seen]);
    return { kind, low, high };
}

function addControl(parent, j) {
    const input = inputs[j];
    if (input.kind === "label") {
        const select = menu(parent, input.name, input.levels, point[j], at => (point[j] = at));
        return () => (select.selectedIndex = point[j]);
    }
    const label = add(parent, "label", { textContent: `${input.name} ` });
    const box = add(label, "input", { type: "number", step: input.kind === "int" ? 1 : "any" });
    const slider = add(parent, "input", { type: "range", max: 1, step: "any", ariaLabel: input.name });
    slider.oninput = () => { move(j, slider.valueAsNumber); redraw(); };
    box.onchange = () => {
        const x = input.kind === "int" ? Math.round(box.valueAsNumber) : box.valueAsNumber;
        if (Number.isFinite(x)) point[j] = clamp(x, input.low, input.high);
        redraw();
    };
    return () => { box.value = point[j]; slider.value = shareOf(input, point[j]); };
}

function move(j, share) {
    const x = valueAt(inputs[j], share);
    point[j] = discrete(inputs[j]) ? x : rounded(inputs[j], x);
}

// With many responses, one is followed at a time.
const together = responses.length <= MOST_ROWS;
const header = add(root, "div", { className: "readout" });
const followed = together ? null : menu(header, "Response", responses, responses.length >> 1);
const rows = () => (together ? sequence(responses.length) : [followed.selectedIndex]);
const readouts = rows().map(() => add(header, "output"));
const follow = share => (followed.selectedIndex = Math.round(share * (responses.length - 1)));
const whole = MODEL.curve && !together ? plot(root, 190, "The whole curve", follow) : null;
const cards = add(root, "div", { className: "cards" });
const panels = varying.map(j => {
    const card = add(cards, "div"), sync = addControl(card, j);
    const charts = rows().map(k => {
        if (together && responses.length > 1) add(card, "small", { textContent: responses[k] });
        return plot(card, 130, `The prediction along ${inputs[j].name}`, share => move(j, share));
    });
    return { j, sync, charts };
});

function drawCurves() {
    const here = believed(point);
    const lines = panels.map(({ j }) => {
        const input = inputs[j], count = input.high - input.low + 1;
        const apart = input.kind === "label" || (input.kind === "int" && count <= STEPS);
        const xs = apart ? sequence(count).map(k => input.low + k) : sequence(STEPS + 1).map(k => valueAt(input, k / STEPS));
        const beliefs = xs.map(x => believed(Object.assign([...point], { [j]: x })));
        return { apart, beliefs, shares: xs.map(x => shareOf(input, x)) };
    });
    rows().forEach((k, row) => {
        const [mean, lower, upper] = here[k], least = digitsFor(...MODEL.ranges[k]) + 2;
        const digits = clamp(digitsFor(lower, upper) - 1, least, least + 3);
        const interval = Number.isFinite(lower) ? ` (95%: ${shown(lower, digits)} to ${shown(upper, digits)})` : "";
        readouts[row].textContent = `${responses[k]} = ${shown(mean, digits)}${interval}`;
        const range = axisFor(MODEL.ranges[k], lines.flatMap(line => line.beliefs.flatMap(each => each[k])));
        panels.forEach(({ j, charts }, at) => {
            const { shares, beliefs, apart } = lines[at], mark = [shareOf(inputs[j], point[j]), mean];
            drawCurve(charts[row], ticks(inputs[j]), shares, beliefs.map(each => each[k]), range, apart, mark);
        });
    });
    if (whole) {
        const last = responses.length - 1, k = followed.selectedIndex;
        const across = [0, last >> 1, last].map(at => [at / last, responses[at]]);
        const range = axisFor(extent(MODEL.ranges.flat()), here.flat());
        drawCurve(whole, across, here.map((_, at) => at / last), here, range, false, [k / last, here[k][0]]);
    }
}

function colour(band) {
    const place = ((band + 0.5) / BANDS) * (VIRIDIS.length - 1), k = Math.floor(place);
    return VIRIDIS[k].map((from, c) => Math.round(from + (place - k) * (VIRIDIS[k + 1][c] - from)));
}

function addContour() {
    const box = add(root, "div", { className: "contour" }), names = varying.map(j => inputs[j].name);
    const numeric = sequence(names.length).sort((a, b) => discrete(inputs[varying[a]]) - discrete(inputs[varying[b]]));
    const response = followed || (responses.length > 1 ? menu(box, "Contour of", responses, 0) : null);
    const axes = [menu(box, "Across", names, numeric[0]), menu(box, "Up", names, numeric[1])];
    const pair = () => axes.map(select => varying[select.selectedIndex]);
    const chart = plot(box, 340, "A contour of two inputs", (...place) => pair().forEach((j, at) => move(j, place[at])));
    const key = add(box, "div", { className: "key" }), lowest = add(key, "span");
    sequence(BANDS).forEach(band => (add(key, "i").style.background = `rgb(${colour(band)})`));
    const highest = add(key, "span");
    return () => {
        if (axes[0].selectedIndex === axes[1].selectedIndex) axes[1].selectedIndex = (axes[0].selectedIndex + 1) % names.length;
        const [a, b] = pair(), k = response ? response.selectedIndex : 0;
        const [across, up] = [a, b].map(j => lattice(inputs[j]));
        const Z = up.values.map(y => across.values.map(x => evaluate(Object.assign([...point], { [a]: x, [b]: y }))[k]));
        const [low, high] = extent(Z.flat()), size = 300, image = new ImageData(size, size);
        const scale = { kind: scaleFor(low, high), low, high }, S = Z.map(row => row.map(z => shareOf(scale, z)));
        const colours = sequence(BANDS).map(band => [...colour(band), 255]);
        const columns = sequence(size).map(at => across.between((at + 0.5) / size));
        sequence(size).forEach(row => {
            const [below, above, rise] = up.between(1 - (row + 0.5) / size);
            const line = S[below].map((s, at) => s + rise * (S[above][at] - s));
            columns.forEach(([left, right, run], at) => {
                const share = line[left] + run * (line[right] - line[left]) || 0;
                image.data.set(colours[clamp(Math.floor(share * BANDS), 0, BANDS - 1)], 4 * (row * size + at));
            });
        });
        const picture = Object.assign(document.createElement("canvas"), { width: size, height: size });
        picture.getContext("2d").putImageData(image, 0, 0);
        const { pen, X, Y } = chart, held = varying.filter(j => j !== a && j !== b);
        chart.begin(ticks(inputs[a]), ticks(inputs[b]));
        pen.drawImage(picture, X(0), Y(1), X(1) - X(0), Y(0) - Y(1));
        for (const run of MODEL.runs) {
            const gaps = held.map(j => Math.abs(run[j] - shareOf(inputs[j], point[j])));
            const unlike = gaps.map((gap, at) => (inputs[held[at]].kind === "label" ? gap > 1e-3 : gap));
            pen.globalAlpha = clamp(1 - (2 * Math.hypot(...unlike)) / Math.sqrt(held.length || 1), 0.25, 1);
            chart.dot(run[a], run[b], 3, "#fff");
        }
        pen.globalAlpha = 1;
        chart.dot(shareOf(inputs[a], point[a]), shareOf(inputs[b], point[b]), 5, MARK);
        lowest.textContent = `${responses[k]}${scale.kind === "log" ? ", log scale" : ""}: ${shown(low, digitsFor(low, high))}`;
        highest.textContent = shown(high, digitsFor(low, high));
    };
}

// Where a contour is computed along an input, and which two of those values a share lies between.
function lattice(input) {
    const count = input.high - input.low + 1;
    if (input.kind === "label" || (input.kind === "int" && count <= GRID)) {
        const between = share => [Math.floor(share * count), Math.floor(share * count), 0];
        return { values: sequence(count).map(k => input.low + k), between };
    }
    const between = share => [Math.floor(share * GRID), Math.floor(share * GRID) + 1, (share * GRID) % 1];
    return { values: sequence(GRID + 1).map(k => valueAt(input, k / GRID)), between };
}

const drawContour = varying.length > 1 ? addContour() : () => {};
let waiting = false;

function draw() {
    waiting = false;
    panels.forEach(panel => panel.sync());
    drawCurves();
    drawContour();
}

function redraw() {
    if (!waiting) requestAnimationFrame(draw);
    waiting = true;
}

addEventListener("resize", redraw);
addEventListener("load", draw);
