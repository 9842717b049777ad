// The boxes and menus hold the page's whole state, so what is drawn is always what they say.
const KEYS = { ArrowUp: 1, ArrowDown: -1, PageUp: 10, PageDown: -10 };
const SLIDER_KEYS = { ...KEYS, ArrowRight: 1, ArrowLeft: -1, End: Infinity, Home: -Infinity };

function menu(parent, title, names, chosen) {
    const select = add(add(parent, "label", { textContent: `${title} ` }), "select", { autocomplete: "off" });
    names.forEach(name => add(select, "option", { textContent: name }));
    return Object.assign(select, { selectedIndex: chosen, onchange: redraw });
}

// A browser's own box for numbers drops a decimal comma. `read` gives NaN for what it cannot use.
// `fault` says what is wrong with a number, and `likely` decides between two meanings of a text.
function numberBox(label, note, fault = () => "", likely = () => true) {
    const box = add(label, "input", { type: "text", autocomplete: "off", spellcheck: false, onchange: redraw });
    function read() {
        const all = meanings(box.value), found = all.length > 1 ? all.filter(likely) : all;
        const refusal = !all.length ? "Type a number." : found.length === 1 ? fault(found[0]) : `Type ${all.map(x => shown(x)).join(" or ")}.`;
        note.textContent = refusal || (Number(box.value) === found[0] ? "" : `Read as ${shown(found[0])}.`);
        box.ariaInvalid = Boolean(refusal);
        box.style.width = `${Math.max(box.value.length + 1, 9)}ch`;
        return refusal ? NaN : found[0];
    }
    return { box, read };
}

function labelControl(parent, input) {
    const select = menu(parent, input.name, input.levels, valueAt(input, 0.5));
    const key = crowded(input.levels) ? add(parent, "small", { className: "numbered" }) : null;
    const entries = key ? input.levels.map((label, k) => add(key, "span", { textContent: `${k + 1}: ${label}` })) : [];
    function read() {
        entries.forEach((entry, k) => (entry.ariaCurrent = k === select.selectedIndex));
        return select.selectedIndex;
    }
    return { read, move: share => (select.selectedIndex = valueAt(input, share)) };
}

function numberControl(parent, input) {
    const { name, low, high } = input, digits = digitsFor(low, high) + 1, round = stops(input);
    const label = add(parent, "label", { textContent: `${name} ` });
    add(parent, "span", { className: "scale", textContent: logNote(input) });
    const note = add(parent, "small", { className: "warning", role: "status" });
    const fault = x => (input.whole && x % 1 ? "Type a whole number." : input.positive && x <= 0 ? "Type a number above 0." : "");
    const { box, read: typed } = numberBox(label, note, fault, x => x >= low && x <= high);
    Object.assign(box, { role: "spinbutton", ariaValueMin: low, ariaValueMax: high });
    const slider = add(parent, "input", { type: "range", max: 1, step: "any", ariaLabel: name, autocomplete: "off" });
    function move(share) {
        const x = valueAt(input, share);
        box.value = shown(clamp(input.whole ? Math.round(x) : tidy(x, digits), low, high));
    }
    const stepper = keys => event => {
        const by = keys[event.key];
        if (!by || event.altKey || event.ctrlKey || event.metaKey) return;
        event.preventDefault();
        const x = typed(), ahead = by > 0 ? round.filter(stop => stop > x) : round.filter(stop => stop < x).reverse();
        if (ahead.length) box.value = shown(ahead[Math.min(Math.abs(by), ahead.length) - 1]);
        redraw();
    };
    box.onkeydown = stepper(KEYS);
    Object.assign(slider, { onkeydown: stepper(SLIDER_KEYS), oninput: () => { move(slider.valueAsNumber); redraw(); } });
    function read() {
        const x = typed();
        if (outside(input, x)) note.textContent += ` Outside the runs, which span ${shown(low, digits + 2)} to ${shown(high, digits + 2)}.`;
        if (!Number.isNaN(x)) Object.assign(slider, { value: shareOf(input, clamp(x, low, high)), ariaValueText: shown(x) });
        box.ariaValueNow = Number.isNaN(x) ? null : x;
        return x;
    }
    move(0.5);
    return { read, move };
}

const outside = ({ low, high }, x) => Math.abs(x - clamp(x, low, high)) > 1e-9 * (high - low);
const addControl = (parent, input) => (input.kind === "label" ? labelControl : numberControl)(parent, input);

// A browser would bring back only what was typed, and not tell the page. So the page does it all.
function keepOnReturn(root, signature) {
    const fields = [...root.querySelectorAll("select, [type=text]")];
    const key = field => (field.tagName === "SELECT" ? "selectedIndex" : "value");
    if (history.state?.signature === signature) fields.forEach((field, at) => (field[key(field)] = history.state.values[at]));
    function keep() {
        try {
            history.replaceState({ signature, values: fields.map(field => field[key(field)]) }, "");
        } catch {} // in a sandbox, where the page then starts afresh
    }
    for (const type of ["change", "click", "keyup"]) root.addEventListener(type, keep);
}
