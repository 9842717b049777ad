// Drawing. A user's words are only ever set as text.
const INK = "#1c2330", LINE = "#1f6fb2", BAND = "#9fc3e580", MARK = "#d9541e", FONT = "11px system-ui";
const NARROWEST = 170; // pixels across a plot
const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: FONT });
const widthOf = text => ruler.measureText(text).width;
const crowded = labels => labels.some(label => widthOf(label) + 3 > NARROWEST / labels.length);
const logNote = axis => (axis.kind === "log" ? "log scale" : "");

function add(parent, tag, properties = {}) {
    return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// A canvas whose plot runs from 0 to 1 both ways. `picked` gets the place of a click.
function plot(parent, height, title, picked) {
    const canvas = add(parent, "canvas", { role: "img", ariaLabel: title });
    canvas.style.height = `${height}px`;
    const bottom = height - 20, top = 6, pen = canvas.getContext("2d");
    let left, right;
    const X = share => left + share * (right - left), Y = share => bottom - share * (bottom - top);
    canvas.onclick = ({ offsetX, offsetY }) => {
        picked(clamp((offsetX - left) / (right - left), 0, 1), clamp((bottom - offsetY) / (bottom - top), 0, 1));
        redraw();
    };
    function begin(across, up) {
        [left, right] = [Math.max(54, ...up.map(([, text]) => widthOf(text) + 5)), canvas.clientWidth - 6];
        canvas.width = canvas.clientWidth * devicePixelRatio;
        canvas.height = height * devicePixelRatio;
        pen.scale(devicePixelRatio, devicePixelRatio);
        Object.assign(pen, { font: FONT, fillStyle: INK, strokeStyle: "#d5dae2" });
        pen.strokeRect(left, top, right - left, bottom - top);
        const room = (right - left) / across.length;
        for (const [share, text] of across) {
            const width = Math.min(widthOf(text), room - 3);
            pen.fillText(text, clamp(X(share) - width / 2, left, right - width), bottom + 15, width);
            pen.fillRect(X(share) - 0.5, bottom, 1, 3);
        }
        for (const [share, text] of up) {
            pen.fillText(text, left - 5 - widthOf(text), Y(share) + 4);
            pen.fillRect(left - 3, Y(share) - 0.5, 3, 1);
        }
    }
    function path(places, style, width, dashes = []) {
        pen.beginPath();
        places.forEach(([x, y]) => pen.lineTo(X(x), Y(y)));
        Object.assign(pen, { fillStyle: style, strokeStyle: style, lineWidth: width, lineCap: "butt" });
        pen.setLineDash(dashes);
        width ? pen.stroke() : pen.fill();
        pen.setLineDash([]);
    }
    function dot(x, y, radius, style) {
        if (!(x >= 0 && x <= 1)) return;
        pen.beginPath();
        pen.arc(X(x), Y(y), radius, 0, 2 * Math.PI);
        Object.assign(pen, { fillStyle: style, strokeStyle: INK, lineWidth: 1 });
        pen.fill();
        pen.stroke();
    }
    // Fills the plot with pixels. `colours(up)` gives a function from a share across to [r, g, b].
    function paint(columns, rows, colours) {
        const image = new ImageData(columns, rows);
        image.data.fill(255);
        for (let row = 0; row < rows; row++) {
            const along = colours(1 - (row + 0.5) / rows);
            for (let at = 0; at < columns; at++) image.data.set(along((at + 0.5) / columns), 4 * (row * columns + at));
        }
        const picture = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
        picture.getContext("2d").putImageData(image, 0, 0);
        pen.drawImage(picture, left + 0.5, top + 0.5, right - left - 1, bottom - top - 1);
    }
    return { pen, begin, path, dot, paint };
}

// Where a plot is computed along an input, and which two of those values a share lies between.
function lattice(input, steps) {
    const count = input.high - input.low + 1;
    if (input.kind === "label" || (input.kind === "int" && count <= steps)) {
        const between = share => [Math.floor(share * count), Math.floor(share * count), 0];
        return { apart: true, values: sequence(count).map(k => input.low + k), between };
    }
    const between = share => [Math.floor(share * steps), Math.floor(share * steps) + 1, (share * steps) % 1];
    return { apart: false, values: sequence(steps + 1).map(k => valueAt(input, k / steps)), between };
}

const blend = (values, [before, after, part]) => values[before] + part * (values[after] - values[before]);
