// Small charts and stacks on canvases, and the helpers that the other scripts share.

const INK = { text: "#9aa4b5", grid: "#2b3240", control: "#6b7587", cursor: "#e6e9ef" };
const FONT = '11px system-ui, "Liberation Sans", sans-serif';

const byId = (id) => document.getElementById(id);
const whole = (value) => value.toLocaleString("en");
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

function figure(value, digits = 3) {
  if (value === null || !Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  if (size >= 1e6 || (size > 0 && size < 1e-3)) return value.toExponential(1);
  return size >= 10 ** digits ? whole(Math.round(value)) : String(+value.toPrecision(digits));
}

function bytesOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

/** A cleared context that counts in CSS pixels, and is sharp on a dense screen. */
function penFor(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: FONT, lineJoin: "round", imageSmoothingEnabled: false });
  return { pen, width, height };
}

/** Add a line to the pen's path. It has a gap at each NaN, and where `breaksAt(i)`. */
function trace(pen, start, stop, pointAt, breaksAt = () => false) {
  let isDown = false;
  for (let i = start; i < stop; i++) {
    const [x, y] = pointAt(i);
    const isKnown = Number.isFinite(x + y);
    if (isKnown && isDown && !breaksAt(i)) pen.lineTo(x, y);
    else if (isKnown) pen.moveTo(x, y);
    isDown = isKnown;
  }
}

function rangeOf(arrays) {
  let [low, high] = [Infinity, -Infinity];
  for (const values of arrays) {
    for (const value of values) {
      if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
  }
  if (low > high) return [0, 1];
  const margin = 0.06 * (high - low) || 1;
  return [low - margin, high + margin];
}

function ticksIn([low, high], most) {
  const rough = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

/**
 * Draw lines, each {x, y, colour, breaksAt, endsInRing}. `isMap` gives both axes one scale,
 * `isDownward` turns y over, and `cursor` marks an x.
 */
function drawChart(canvas, lines, { xLabel, isMap, isDownward, hasZero, cursor }) {
  const { pen, width, height } = penFor(canvas);
  const [left, right, top, bottom] = [40, width - 6, 4, height - 18];
  let xs = rangeOf(lines.map((line) => line.x));
  let ys = rangeOf([...lines.map((line) => line.y), hasZero ? [0] : []]);
  if (isMap) {
    const scale = Math.max((xs[1] - xs[0]) / (right - left), (ys[1] - ys[0]) / (bottom - top));
    const around = ([low, high], pixels) => [-1, 1].map((s) => (low + high + s * scale * pixels) / 2);
    [xs, ys] = [around(xs, right - left), around(ys, bottom - top)];
  }
  const [from, to] = isDownward ? [top, bottom] : [bottom, top];
  const across = (x) => left + ((x - xs[0]) / (xs[1] - xs[0])) * (right - left);
  const down = (y) => from + ((y - ys[0]) / (ys[1] - ys[0])) * (to - from);
  const label = (text, x, y, textAlign) => {
    Object.assign(pen, { fillStyle: INK.text, textAlign, textBaseline: "middle" });
    pen.fillText(text, x, y);
    pen.fillStyle = INK.grid;
  };

  label(xLabel, 0, height - 7, "left");
  for (const y of ticksIn(ys, 5)) {
    label(figure(y, 5), left - 4, clamp(down(y), 6, bottom - 3), "right");
    pen.fillRect(left, Math.round(down(y)), right - left, 1);
  }
  for (const x of ticksIn(xs, Math.max(4, width / 50))) {
    const half = pen.measureText(figure(x, 6)).width / 2;
    const fits = across(x) - half > pen.measureText(xLabel).width + 4 && across(x) + half < width;
    label(fits ? figure(x, 6) : "", across(x), height - 7, "center");
    pen.fillRect(Math.round(across(x)), top, 1, bottom - top);
  }
  if (cursor >= xs[0] && cursor <= xs[1]) {
    pen.fillStyle = INK.cursor;
    pen.fillRect(Math.round(across(cursor)), top, 1, bottom - top);
  }
  for (const { x, y, colour, breaksAt, endsInRing } of lines) {
    const pointAt = (i) => [across(x[i]), down(y[i])];
    Object.assign(pen, { strokeStyle: colour, lineWidth: 1.4 });
    pen.beginPath();
    trace(pen, 0, x.length, pointAt, breaksAt);
    pen.stroke();
    if (endsInRing || x.length === 1) {
      pen.beginPath();
      pen.arc(...pointAt(x.length - 1), 3.5, 0, 2 * Math.PI);
      pen.stroke();
    }
  }
}

/** The stamps blurred by the PSF, which is how a faint spot shows best, on one new scale. */
function smoothed(stamps, shape, sigmas) {
  const blur = (values, axis) => {
    const [stride, reach] = [axis ? 1 : shape[1], Math.ceil(2 * sigmas[axis])];
    return values.map((value, i) => {
      const place = Math.floor(i / stride) % shape[axis];
      let [sum, weights] = [0, 0];
      for (let by = Math.max(-reach, -place); by <= Math.min(reach, shape[axis] - 1 - place); by++) {
        const weight = values[i + by * stride] && Math.exp(-0.5 * (by / sigmas[axis]) ** 2);
        sum += weight * values[i + by * stride];
        weights += weight;
      }
      return value && sum / weights;
    });
  };
  const blurred = stamps.map((greys) => blur(blur(Float32Array.from(greys), 0), 1));
  const [low, high] = rangeOf(blurred.map((values) => values.filter((value) => value > 0)));
  return blurred.map((values) => values.map((value) => value && 1 + (254 * (value - low)) / (high - low)));
}

/** Draw greys from 1 to 255, where 0 is no data. A single row is drawn as a profile. */
function drawStamp(canvas, greys, [rows, columns], maskedColour) {
  const { pen, width, height } = penFor(canvas);
  const [across, down] = [width / columns, height / rows];
  greys.forEach((grey, i) => {
    const [x, y] = [(i % columns) * across, Math.floor(i / columns) * down];
    const top = rows === 1 && grey ? height * (1 - grey / 265) : y;
    const shade = rows === 1 ? 190 : grey;
    pen.fillStyle = grey ? `rgb(${shade} ${shade} ${shade})` : maskedColour;
    pen.fillRect(Math.floor(x), Math.floor(top), Math.ceil(across) + 1, Math.ceil(down) + 1);
  });
}
