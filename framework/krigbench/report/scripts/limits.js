// Limits on the responses. A belief is [mean, lower, upper], and a point has one for each response.
const WHITE = [255, 255, 255], MEETS = [226, 244, 220], SURELY_MEETS = [172, 224, 172];

// A curve has one pair of limits for all its responses. The result reads the limits that are set.
function addLimits(parent, asOne) {
    const form = add(parent, "details", { className: "limits", open: asOne || responses.length <= MOST_ROWS });
    add(form, "summary", { textContent: "Limits" });
    const groups = asOne ? [["the whole curve", sequence(responses.length)]] : responses.map((name, k) => [name, [k]]);
    const readers = groups.map(([name, columns]) => {
        const line = add(form, "div", { role: "group", ariaLabel: `Limits on ${name}` });
        add(line, "span", { textContent: name });
        const labels = ["at least ", "at most "].map(textContent => add(line, "label", { textContent }));
        const notes = labels.map(() => add(line, "small", { className: "warning", role: "status" }));
        const boxes = labels.map((label, side) => numberBox(label, notes[side]));
        const [least, most] = extent(columns.flatMap(k => MODEL.ranges[k]));
        return () => {
            const [low, high] = boxes.map(({ box, read }, side) => {
                if (box.value.trim()) return read();
                [notes[side].textContent, box.ariaInvalid] = ["", false];
                return side ? Infinity : -Infinity;
            });
            if (low > high) notes[1].textContent = "The lower limit lies above the upper.";
            return low === -Infinity && high === Infinity ? [] : [{ name, columns, low, high, unit: most - least || 1 }];
        };
    });
    const key = add(form, "small", { className: "shades" });
    const shades = [[MEETS, "the prediction meets every limit"], [SURELY_MEETS, "so does its whole 95% interval"]];
    for (const [colour, textContent] of shades.slice(0, MODEL.intervals ? 2 : 1)) {
        add(key, "span", { textContent }).style.borderColor = `rgb(${colour})`;
    }
    return () => {
        const limits = readers.flatMap(read => read());
        key.hidden = !limits.length;
        return limits;
    };
}

// By how much the tightest limit is met: by the mean, or else by the interval. Below 0 it is broken.
function margin(limits, beliefs, surely) {
    let least = Infinity;
    for (const { columns, low, high, unit } of limits) {
        for (const k of columns) {
            const [mean, lower, upper] = beliefs[k], wide = surely && !MODEL.constant[k];
            least = Math.min(least, ((wide ? lower : mean) - low) / unit, (high - (wide ? upper : mean)) / unit);
        }
    }
    return least;
}

const shadeOf = (byMean, byInterval) => (byMean >= 0 ? (byInterval >= 0 ? SURELY_MEETS : MEETS) : WHITE);

function limitsInWords(limits, beliefs) {
    const unread = limits.filter(({ low, high }) => Number.isNaN(low) || Number.isNaN(high));
    const broken = surely => limits.filter(limit => !(margin([limit], beliefs, surely) >= 0));
    const names = some => some.map(limit => limit.name).join(", ");
    if (!limits.length) return "";
    if (unread.length) return `A limit on ${names(unread)} cannot be read.`;
    if (broken(false).length) return `The prediction breaks a limit on ${names(broken(false))}.`;
    if (!MODEL.intervals) return "The prediction meets the limits.";
    if (broken(true).length) return `The prediction meets the limits, but the interval of ${names(broken(true))} does not.`;
    return "The prediction and its interval meet the limits.";
}
