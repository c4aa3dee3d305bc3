// The kept rows as a track table. Lines are copied from the whole table, never rebuilt from the
// page's sample, so every column and digit survives, and so does every track that is not listed.

const TOTALS_TOLERANCE = 1e-7; // A float32 and its shortest decimal differ by almost this share.

async function unpackedTable(base64) {
  const stream = new Blob([bytesOf(base64)]).stream();
  return new Response(stream.pipeThrough(new DecompressionStream("gzip"))).blob();
}

/** Split at `separator`, except inside double quotes. */
function splitUnquoted(text, separator) {
  if (!text.includes('"')) return text.split(separator);
  const pieces = [];
  let isOpen = false;
  for (const piece of text.split(separator)) {
    pieces.push(isOpen ? pieces.pop() + separator + piece : piece);
    if (piece.split('"').length % 2 === 0) isOpen = !isOpen;
  }
  return pieces;
}

/** The file's lines, a batch at a time, because a large table does not fit in one string. */
async function* linesOf(file) {
  const reader = file.stream().pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk; !(chunk = await reader.read()).done; ) {
    const lines = splitUnquoted(rest + chunk.value, "\n");
    rest = lines.pop();
    yield lines;
  }
  yield [rest];
}

/** The file less the rejected tracks. It throws unless the file is the table of this report. */
async function keptRows(file, expected, rejectedIds) {
  const names = Object.keys(expected.totals);
  const [totals, sizes] = [names.map(() => 0), names.map(() => 0)];
  const parts = [];
  let [columns, idColumn, rows, kept] = [null, null, 0, 0];
  for await (const lines of linesOf(file)) {
    let part = "";
    for (const line of lines) {
      if (!line.trim()) continue;
      const cells = splitUnquoted(line.trimEnd(), ",");
      if (columns) {
        rows++;
        columns.forEach((column, i) => {
          totals[i] += +cells[column];
          sizes[i] += Math.abs(cells[column]);
        });
        if (rejectedIds.has(+cells[idColumn])) continue;
        kept++;
      } else {
        columns = names.map((name) => cells.indexOf(name));
        idColumn = cells.indexOf("particle");
      }
      part += `${line}\n`;
    }
    parts.push(new Blob([part]));
  }
  const agrees = (name, i) => Math.abs(totals[i] - expected.totals[name]) <= TOTALS_TOLERANCE * sizes[i];
  if (rows !== expected.rows || !names.every(agrees)) {
    throw new Error(
      `That file is not this report's table, which has ${counted(expected.rows, "row")}. ` +
        "Choose the CSV file of the same run, unedited.",
    );
  }
  return { blob: new Blob(parts, { type: "text/csv" }), kept };
}

function offerDownload(table, rejectedIds) {
  const [status, input] = [byId("download-status"), byId("table-file")];
  const say = (text, hasFailed = false) => {
    status.textContent = text;
    status.classList.toggle("failed", hasFailed);
  };
  const save = async (source) => {
    try {
      const { blob, kept } = await keptRows(await source, table, rejectedIds());
      const link = document.createElement("a");
      Object.assign(link, { href: URL.createObjectURL(blob), download: "tracks.kept.csv" });
      link.click();
      say(`${link.download} has ${whole(kept)} of the ${counted(table.rows, "row")}.`);
    } catch (error) {
      say(`Nothing was saved. ${error.message}`, true);
    }
    input.value = ""; // Or choosing the same file again would do nothing.
  };
  if (table.csv === null) {
    say("The table is too large for this page, so the download asks for the run's CSV file.");
  }
  byId("download").onclick = () => (table.csv === null ? input.click() : save(unpackedTable(table.csv)));
  input.onchange = () => input.files.length && save(input.files[0]);
}
