// What the model's formulas need in a page, beyond the exported file.

// Little-endian doubles, as a vector or as rows.
function unpacked(text, columns) {
    const all = new Float64Array(Uint8Array.from(atob(text), c => c.charCodeAt(0)).buffer);
    const row = (_, i) => all.subarray(i * columns, (i + 1) * columns);
    return columns ? Array.from({ length: all.length / columns }, row) : all;
}

// Solves for the first `count` entries of L⁻¹r in v, and returns the sum of their squares.
function whiten(L, r, v, count) {
    let squares = 0;
    for (let i = 0; i < count; i++) {
        const row = L[i];
        let rest = r[i];
        for (let k = 0; k < i; k++) rest -= row[k] * v[k];
        v[i] = rest / row[i];
        squares += v[i] * v[i];
    }
    return squares;
}

// No pivot is truly below what was added to the diagonal, whatever rounding says.
function cholesky(correlations, runs, added, least = added) {
    const L = [];
    runs.forEach((run, i) => {
        const row = new Float64Array(i + 1);
        row[i] = Math.sqrt(Math.max(1 + added[i] - whiten(L, correlations(run), row, i), least[i]));
        L.push(row);
    });
    return L;
}

function explained(L, r) {
    return whiten(L, r, new Float64Array(L.length), L.length);
}
