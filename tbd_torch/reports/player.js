// The frames, with zoom, rings and trails. Frames of one row are shown together, time running down.

const FRAMES_A_SECOND = 12;
const SHORT_TRAIL = 20; // frames
const MOST_LABELS = 40;
const MOST_ELONGATION = 6; // A longer strip is stretched, or it would be a hairline.
const RING_SIGMAS = 2.5; // PSF widths
const SMALLEST_RING = 9; // screen pixels
const ZOOM_STEP = 1.6;

/** The first index whose value is not below `value`. */
function bisect(values, value) {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Tells whether a track left by one edge and came back by the other just before point i. */
function seamsOf(track, { wrap, shape }) {
  const jumps = (values, axis, i) => wrap[axis] && Math.abs(values[i] - values[i - 1]) > shape[axis] / 2;
  return (i) => jumps(track.y, 0, i) || jumps(track.x, 1, i);
}

class Player {
  constructor(content, film, tracks, { onChoose, onFrame }) {
    Object.assign(this, { content, film, tracks, onChoose, onFrame });
    this.canvas = byId("screen");
    this.isWaterfall = content.shape[0] === 1;
    this.size = [content.shape[1], this.isWaterfall ? content.frames : content.shape[0]];
    this.index = 0;
    this.chosen = this.picture = this.timer = null;
    this.rings = [];
    this.listen();
    byId("slider").max = film.frames.length - 1;
    if (tracks.length > MOST_LABELS && !this.isWaterfall) byId("trails").value = "recent";
    this.fit();
    this.setView("residual");
  }

  get frame() {
    return this.film.frames[this.index];
  }

  listen() {
    byId("view-raw").onclick = () => this.setView("raw");
    byId("view-residual").onclick = () => this.setView("residual");
    byId("trails").onchange = () => this.draw();
    byId("slider").oninput = (event) => this.show(+event.target.value);
    byId("play").onclick = () => this.togglePlay();
    byId("zoom-fit").onclick = () => this.fit();
    byId("zoom-out").onclick = () => this.zoomBy(1 / ZOOM_STEP, this.centre);
    byId("zoom-in").onclick = () => {
      this.centre = this.placeOf(this.chosen) ?? this.centre;
      this.zoomBy(ZOOM_STEP, this.centre);
    };
    const onWheel = (event) => {
      event.preventDefault();
      this.zoomBy(ZOOM_STEP ** clamp(-event.deltaY / 200, -1, 1), this.under(event));
    };
    this.canvas.addEventListener("wheel", onWheel, { passive: false });

    let grip = null;
    this.canvas.onpointerdown = (event) => {
      grip = { place: this.under(event), x: event.offsetX, y: event.offsetY };
      this.canvas.setPointerCapture(event.pointerId);
    };
    this.canvas.onpointermove = (event) => {
      const place = this.under(event);
      const down = this.isWaterfall
        ? `frame ${Math.round(place[1]) + this.content.firstFrame}`
        : `y ${place[1].toFixed(1)}`;
      byId("pointer").textContent = `x ${place[0].toFixed(1)}, ${down}`;
      if (!grip) return;
      this.centre = this.centre.map((value, axis) => value + grip.place[axis] - place[axis]);
      this.draw();
    };
    this.canvas.onpointerup = ({ offsetX: x, offsetY: y }) => {
      if (grip && Math.hypot(x - grip.x, y - grip.y) < 4) this.chooseAt(x, y);
      grip = null;
    };
    this.canvas.onpointercancel = () => (grip = null);
    this.canvas.onpointerleave = () => (byId("pointer").textContent = "");
  }

  setView(view) {
    this.view = view;
    for (const name of ["raw", "residual"]) byId(`view-${name}`).ariaPressed = name === view;
    this.show(this.index);
  }

  show(index) {
    this.index = byId("slider").value = clamp(index, 0, this.film.frames.length - 1);
    byId("frame-number").textContent = `frame ${this.frame + this.content.firstFrame}`;
    // Pictures are decoded only when shown, which is what lets a long film open at once.
    const picture = (this.awaited = new Image());
    this.canvas.ariaBusy = true;
    picture.onload = () => {
      if (picture !== this.awaited) return;
      this.picture = picture;
      this.draw();
      this.onFrame();
      this.canvas.ariaBusy = false;
    };
    picture.src = this.film[this.view][this.isWaterfall ? 0 : this.index];
  }

  togglePlay() {
    const advance = () => this.show((this.index + 1) % this.film.frames.length);
    this.timer = this.timer ? clearInterval(this.timer) : setInterval(advance, 1000 / FRAMES_A_SECOND);
    byId("play").textContent = this.timer ? "Pause" : "Play";
  }

  /** Mark a track, and bring it into view. */
  choose(track) {
    const isFirst = !this.chosen;
    this.chosen = track;
    if (isFirst || !this.placeOf(track)) {
      const middle = track.middle - this.content.firstFrame;
      const distances = this.film.frames.map((frame) => Math.abs(frame - middle));
      this.show(distances.indexOf(Math.min(...distances)));
    }
    if (this.zoom > 1) this.centre = this.pointOf(track, this.indexIn(track));
    this.draw();
  }

  chooseAt(x, y) {
    const distance = (ring) => Math.hypot(ring.x - x, ring.y - y);
    const [nearest] = [...this.rings].sort((a, b) => distance(a) - distance(b));
    if (nearest && distance(nearest) < 2 * this.radius) this.onChoose(nearest.track);
  }

  fit() {
    this.zoom = 1;
    this.centre = this.size.map((side) => (side - 1) / 2);
    this.draw();
  }

  /** Zoom about `place`, which stays where it is on the screen. */
  zoomBy(factor, place) {
    const zoom = clamp(this.zoom * factor, 1, Math.max(1, Math.max(...this.size) / 8));
    if (zoom === 1) return this.fit();
    this.centre = place.map((value, axis) => value + ((this.centre[axis] - value) * this.zoom) / zoom);
    this.zoom = zoom;
    this.draw();
  }

  /** Screen pixels for one of the frame's, across and down. */
  get scales() {
    const filling = [this.canvas.clientWidth / this.size[0], this.canvas.clientHeight / this.size[1]];
    const elongation = Math.max(...this.size) / Math.min(...this.size);
    const isStretched = this.isWaterfall || elongation > MOST_ELONGATION;
    return filling.map((scale) => this.zoom * (isStretched ? scale : Math.min(...filling)));
  }

  /** The frame's (x, y) under the pointer. */
  under({ offsetX, offsetY }) {
    const fromMiddle = [offsetX - this.canvas.clientWidth / 2, offsetY - this.canvas.clientHeight / 2];
    return this.scales.map((scale, axis) => this.centre[axis] + fromMiddle[axis] / scale);
  }

  /** The track's point in this frame, or else the next, or else its last. */
  indexIn(track) {
    return Math.min(bisect(track.frame, this.frame), track.frame.length - 1);
  }

  pointOf(track, i) {
    return [track.x[i], this.isWaterfall ? track.frame[i] : track.y[i]];
  }

  /** Where a track is in this frame, or null. */
  placeOf(track) {
    const i = track && this.indexIn(track);
    return track?.frame[i] === this.frame ? this.pointOf(track, i) : null;
  }

  draw() {
    if (!this.picture) return;
    const { pen, width, height } = penFor(this.canvas);
    const [across, down] = this.scales;
    this.centre = this.centre.map((value, axis) => clamp(value, -0.5, this.size[axis] - 0.5));
    const onScreen = ([x, y]) => [
      width / 2 + (x - this.centre[0]) * across,
      height / 2 + (y - this.centre[1]) * down,
    ];
    const [left, top] = onScreen([-0.5, -0.5]);
    const { block, psfSigma } = this.content;
    const rowHeight = this.isWaterfall ? (this.film.frames[1] ?? this.size[1]) : block[0];
    const spotRadius = RING_SIGMAS * Math.max(psfSigma[1] * across, this.isWaterfall ? 0 : psfSigma[0] * down);
    this.radius = Math.max(spotRadius, SMALLEST_RING);
    pen.save();
    pen.beginPath();
    pen.rect(left, top, this.size[0] * across, this.size[1] * down);
    pen.clip();
    // Dropping pixels from a reduced picture would drop spots with them.
    pen.imageSmoothingEnabled = Math.min(across * block[1], down * rowHeight) * devicePixelRatio < 1;
    const extent = [this.picture.width * block[1] * across, this.picture.height * rowHeight * down];
    pen.drawImage(this.picture, left, top, ...extent);
    if (this.isWaterfall) {
      pen.fillStyle = "#ffffff80";
      pen.fillRect(0, onScreen([0, this.frame])[1], width, 1);
    }

    this.rings = [];
    const trails = byId("trails").value;
    for (const track of trails === "none" ? [] : this.tracks) {
      if (trails !== "rings") this.drawTrail(pen, track, trails, onScreen);
      const place = this.placeOf(track);
      if (!place) continue;
      const [x, y] = onScreen(place);
      if (x > -1 && x < width + 1 && y > -1 && y < height + 1) this.rings.push({ track, x, y });
    }
    pen.restore(); // Rings and labels may pass the frame's edge.
    this.rings.sort((a, b) => (a.track === this.chosen) - (b.track === this.chosen));
    for (const ring of this.rings) this.drawRing(pen, ring);
  }

  /** A trail is fixed to the scenery, so it moves with the camera. */
  drawTrail(pen, track, trails, onScreen) {
    const now = this.indexIn(track);
    const isPresent = track.frame[now] === this.frame;
    const isWhole = trails === "whole" || (track === this.chosen && !isPresent);
    if (!isPresent && !isWhole) return;
    const start = !isWhole && trails === "recent" ? bisect(track.frame, this.frame - SHORT_TRAIL) : 0;
    const [shiftY, shiftX] = isPresent
      ? [track.y[now] - track.sceneY[now], track.x[now] - track.sceneX[now]]
      : this.film.offsets[this.index];
    const pointAt = (i) =>
      onScreen(this.isWaterfall ? this.pointOf(track, i) : [track.sceneX[i] + shiftX, track.sceneY[i] + shiftY]);
    pen.save();
    if (isPresent && (track === this.chosen || this.tracks.length <= MOST_LABELS)) {
      // The line stops at the ring, so that it does not hide the object.
      pen.beginPath();
      pen.rect(0, 0, this.canvas.clientWidth, this.canvas.clientHeight);
      const [x, y] = pointAt(now);
      pen.moveTo(x + this.radius, y);
      pen.arc(x, y, this.radius, 0, 2 * Math.PI);
      pen.clip("evenodd");
    }
    this.styleFor(pen, track);
    pen.globalAlpha = track === this.chosen ? 1 : isPresent ? 0.8 : 0.45;
    pen.beginPath();
    trace(pen, start, isWhole ? track.frame.length : now + 1, pointAt, seamsOf(track, this.content));
    pen.stroke();
    pen.restore();
  }

  drawRing(pen, { track, x, y }) {
    const isLabelled = track === this.chosen || this.rings.length <= MOST_LABELS;
    this.styleFor(pen, track);
    pen.beginPath();
    pen.arc(x, y, isLabelled ? this.radius : this.radius / 2, 0, 2 * Math.PI);
    pen.stroke();
    if (track === this.chosen) {
      Object.assign(pen, { strokeStyle: "white", lineWidth: 1.3 });
      pen.beginPath();
      pen.arc(x, y, this.radius + 2.5, 0, 2 * Math.PI);
      pen.stroke();
    }
    if (!isLabelled) return;
    Object.assign(pen, { font: `bold ${FONT}`, strokeStyle: "#000000c0", lineWidth: 3 });
    pen.setLineDash([]);
    const rightmost = this.canvas.clientWidth - pen.measureText(track.id).width - 2;
    const corner = [Math.min(x + 0.8 * this.radius + 4, rightmost), Math.max(y - 0.8 * this.radius, 12)];
    pen.strokeText(track.id, ...corner);
    pen.fillText(track.id, ...corner);
  }

  styleFor(pen, track) {
    pen.strokeStyle = pen.fillStyle = track.isKept ? track.colour : INK.text;
    pen.lineWidth = track === this.chosen ? 2.4 : 1.3;
    pen.setLineDash(track.isKept ? [] : [3, 3]);
  }
}
