// One response over two inputs. With limits it is grey, so that colour means that they are met.
const GRID = 36, BANDS = 10, PIXELS = 300;
const MANY_RUNS = 150; // with more, intervals on the whole grid would make a slider lag
const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const GREYS = [[185, 185, 185], WHITE];

function colour(palette, band) {
    const place = ((band + 0.5) / BANDS) * (palette.length - 1), k = Math.floor(place);
    return palette[k].map((from, c) => Math.round(from + (place - k) * (palette[k + 1][c] - from)));
}

// `followed` is the page's menu of responses, if it has one. The result draws the contour.
function addContour(parent, followed, move) {
    const box = add(parent, "div", { className: "contour" }), names = varying.map(j => inputs[j].name);
    const numeric = sequence(names.length).sort((a, b) => discrete(inputs[varying[a]]) - discrete(inputs[varying[b]]));
    const response = followed || (responses.length > 1 ? menu(box, "Contour of", responses, 0) : null);
    const axes = [menu(box, "Across", names, numeric[0]), menu(box, "Up", names, numeric[1])];
    const scales = axes.map(select => add(select.parentNode, "span", { className: "scale" }));
    let chosen;
    const choose = () => (chosen = axes.map(select => select.selectedIndex));
    axes.forEach((select, at) => (select.onchange = () => {
        if (select.selectedIndex === chosen[1 - at]) axes[1 - at].selectedIndex = chosen[at];
        choose();
        redraw();
    }));
    const chart = plot(box, 340, "A contour of two inputs", (...place) => chosen.forEach((at, side) => move(varying[at], place[side])));
    const key = add(box, "div", { className: "key" }), lowest = add(key, "span");
    const swatches = sequence(BANDS).map(() => add(key, "i")), highest = add(key, "span");
    const note = add(box, "small");
    choose();
    return (point, limits) => {
        const [a, b] = choose().map(at => varying[at]), k = response ? response.selectedIndex : 0;
        const steps = limits.length && MODEL.runs.length > MANY_RUNS ? GRID / 2 : GRID;
        const [across, up] = [a, b].map(j => lattice(inputs[j], steps));
        const belief = limits.length ? believed : x => evaluate(x).map(mean => [mean]);
        const grid = across.values.map(x => up.values.map(y => belief(Object.assign([...point], { [a]: x, [b]: y }))));
        const field = value => grid.map(column => column.map(value));
        const [low, high] = extent(field(each => each[k][0]).flat()), scale = { kind: scaleFor(low, high), low, high };
        const fields = [field(each => shareOf(scale, each[k][0]))];
        if (limits.length) fields.push(...[false, true].map(surely => field(each => margin(limits, each, surely))));
        const colours = sequence(BANDS).map(band => colour(limits.length ? GREYS : VIRIDIS, band));
        chart.begin(ticks(inputs[a]), ticks(inputs[b]));
        chart.paint(PIXELS, PIXELS, height => {
            const [shares, ...margins] = fields.map(values => values.map(column => blend(column, up.between(height))));
            return share => {
                const place = across.between(share), band = clamp(Math.floor(blend(shares, place) * BANDS) || 0, 0, BANDS - 1);
                if (!limits.length) return colours[band];
                return shadeOf(...margins.map(line => blend(line, place))).map((tint, c) => (tint * colours[band][c]) / 255);
            };
        });
        const here = point.map((x, j) => shareOf(inputs[j], x)), held = varying.filter(j => j !== a && j !== b);
        for (const run of MODEL.runs) {
            const gaps = held.map(j => Math.abs(run[j] - here[j]));
            const unlike = gaps.map((gap, at) => (inputs[held[at]].kind === "label" ? gap > 1e-3 : gap));
            chart.pen.globalAlpha = clamp(1 - (2 * Math.hypot(...unlike)) / Math.sqrt(held.length || 1), 0.25, 1);
            chart.dot(run[a], run[b], 3, "#fff");
        }
        chart.pen.globalAlpha = 1;
        if (!outside(inputs[b], point[b])) chart.dot(here[a], here[b], 5, MARK);
        [a, b].forEach((j, at) => (scales[at].textContent = logNote(inputs[j])));
        swatches.forEach((swatch, band) => (swatch.style.background = `rgb(${colours[band]})`));
        lowest.textContent = `${responses[k]}${scale.kind === "log" ? ", log scale" : ""}: ${shown(low, digitsFor(low, high))}`;
        highest.textContent = shown(high, digitsFor(low, high));
        const unmet = limits.length && fields[1].flat().every(each => each < 0);
        note.textContent = unmet ? `No point of this contour meets the limits${held.length ? " at the held values" : ""}.` : "";
    };
}
