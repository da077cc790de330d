// The animation, in parallel projection: an ellipsoid is then exactly an ellipse. film.py packs its data.

const VIEWS = { oblique: [-0.45, 0.55], above: [0, Math.PI / 2], side: [0, 0] }; // azimuth and elevation, rad
const MAX_NAMES = 32, MAX_TRAIL_POINTS = 20000, MAX_LANDMARKS = 2000;
const GREY = [115, 120, 128], RED = [255, 26, 26];

const decode = (text, Type) => new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const plus = (a, b, times = 1) => [a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]];
const rgba = (colour, opacity) => `rgba(${colour},${opacity})`;

/** aᵀSb, where s is the upper triangle of S. */
function form(a, s, b) {
  return dot(a, [dot([s[0], s[1], s[2]], b), dot([s[1], s[3], s[4]], b), dot([s[2], s[4], s[5]], b)]);
}

class Film {
  constructor(canvas, data) {
    Object.assign(this, data, { canvas, pen: canvas.getContext("2d"), count: data.names.length });
    this.positions = decode(data.positions, Float32Array);
    this.certified = decode(data.certified, Uint8Array);
    this.plans = decode(data.plans, Float32Array);
    const stride = Math.ceil(this.positions.length / 3 / MAX_LANDMARKS);
    const flown = multiples(stride, 0, this.positions.length / 3 - 1).map((row) => this.position(0, row));
    const inside = (point) => point.every((part, axis) => Math.abs(part) <= this.half[axis] + 1);
    this.landmarks = [...flown, ...this.goals.map(([, , goal]) => goal)].filter(inside);
    this.look(data.planar ? "above" : "oblique");
  }

  look(view) {
    [this.azimuth, this.elevation] = VIEWS[view];
    this.zoom = 1;
  }

  turn(right, down) {
    this.azimuth -= right / 200;
    this.elevation = Math.min(Math.max(this.elevation + down / 200, 0), Math.PI / 2);
  }

  draw(time) {
    const frame = Math.max(this.times.findLastIndex((each) => each <= time + 1e-9), 0);
    const next = Math.min(frame + 1, this.times.length - 1);
    const share = next > frame ? (time - this.times[frame]) / (this.times[next] - this.times[frame]) : 0;
    const places = this.names.map((_, drone) => {
      const here = this.position(frame, drone);
      return share ? plus(here, plus(this.position(next, drone), here, -1), share) : here;
    });
    this.aim();
    this.drawFloor();
    this.drawGoals(frame);
    places.forEach((place, drone) => this.drawTrail(frame, drone, place));
    places.forEach((place, drone) => this.drawPlan(frame, drone, place));
    const solids = places.map((place, drone) => [place, () => this.drawBody(frame, drone, place)]);
    for (const obstacle of this.obstacles) {
      const center = plus(obstacle.center, obstacle.velocity, time);
      solids.push([center, () => this.drawObstacle(obstacle, center)]);
    }
    solids.sort(([a], [b]) => dot(a, this.towards) - dot(b, this.towards)).forEach(([, draw]) => draw());
  }

  position(frame, drone) {
    return this.positions.subarray(3 * (frame * this.count + drone), 3 * (frame * this.count + drone + 1));
  }

  /** Clears the canvas, and fits the flight into it. `right` and `down` take metres to pixels. */
  aim() {
    const { clientWidth: width, clientHeight: height } = this.canvas, ratio = window.devicePixelRatio;
    [this.canvas.width, this.canvas.height] = [width * ratio, height * ratio];
    this.pen.setTransform(ratio, 0, 0, ratio, (ratio * width) / 2, (ratio * height) / 2);
    const [cos, sin] = [Math.cos(this.azimuth), Math.sin(this.azimuth)];
    const [level, steep] = [Math.cos(this.elevation), Math.sin(this.elevation)];
    const right = [cos, sin, 0], down = [sin * steep, -cos * steep, -level];
    const reach = (axis) => 2.1 * this.landmarks.reduce((most, point) => Math.max(most, Math.abs(dot(axis, point))), 0) + 0.6;
    const scale = this.zoom * Math.min(width / reach(right), height / reach(down));
    [this.right, this.down] = [right, down].map((axis) => axis.map((part) => scale * part));
    this.towards = [sin * level, -cos * level, steep];
  }

  project(point) {
    return [dot(this.right, point), dot(this.down, point)];
  }

  trace(points) {
    this.pen.beginPath();
    for (const point of points) this.pen.lineTo(...this.project(point));
  }

  /** The outline of {x : xᵀS⁻¹x = 1} about `center`. */
  traceEllipsoid(center, shape) {
    const [xx, yy] = [this.right, this.down].map((axis) => form(axis, shape, axis));
    const xy = form(this.right, shape, this.down), gap = Math.hypot((xx - yy) / 2, xy);
    const radii = [gap, -gap].map((part) => Math.sqrt(Math.max((xx + yy) / 2 + part, 0.25)));
    this.pen.beginPath();
    this.pen.ellipse(...this.project(center), ...radii, Math.atan2(2 * xy, xx - yy) / 2, 0, 2 * Math.PI);
  }

  paint(colour, fill, edge, width = 1) {
    Object.assign(this.pen, { fillStyle: rgba(colour, fill), strokeStyle: rgba(colour, edge), lineWidth: width });
    if (fill) this.pen.fill();
    if (edge) this.pen.stroke();
  }

  drawFloor() {
    const { half, middle } = this, step = roundStep(Math.max(half[0], half[1]) / 7);
    const z = this.planar ? 0 : -half[2];
    for (const axis of [0, 1]) {
      for (const line of multiples(step, middle[axis] - half[axis], middle[axis] + half[axis])) {
        const at = line - middle[axis];
        this.trace([-1, 1].map((end) => (axis ? [end * half[0], at, z] : [at, end * half[1], z])));
        this.paint(GREY, 0, 0.2);
      }
    }
    Object.assign(this.pen, { font: "12px system-ui, sans-serif", fillStyle: rgba(GREY, 1) });
    this.pen.fillText(`grid ${brief(step)} m`, -this.canvas.clientWidth / 2, this.canvas.clientHeight / 2 - 4);
  }

  drawGoals(frame) {
    const latest = new Map(this.goals.filter(([from]) => from <= frame).map(([, drone, goal]) => [drone, goal]));
    const size = Math.min(6, 60 / Math.sqrt(this.count));
    for (const [drone, goal] of latest) {
      const [x, y] = this.project(goal);
      this.pen.beginPath();
      for (const [dx, dy] of [[1, 0], [0, 1], [-1, 0], [0, -1]]) this.pen.lineTo(x + size * dx, y + size * dy);
      this.pen.closePath();
      this.paint(this.colours[drone], 0, 0.9, size / 4);
    }
  }

  drawTrail(frame, drone, place) {
    const stride = Math.ceil((this.times.length * this.count) / MAX_TRAIL_POINTS);
    this.trace([...multiples(stride, 0, frame).map((past) => this.position(past, drone)), place]);
    this.paint(this.colours[drone], 0, this.count > MAX_NAMES ? 0.25 : 0.5, 1.2);
  }

  drawPlan(frame, drone, place) {
    const first = (frame * this.count + drone) * this.samples, path = [place];
    for (let k = first; k < first + this.samples && 9 * k < this.plans.length; k++) {
      path.push(plus(this.position(frame, drone), this.plans.subarray(9 * k, 9 * k + 3)));
      this.traceEllipsoid(path.at(-1), this.plans.subarray(9 * k + 3, 9 * k + 9));
      this.paint(this.colours[drone], 0.16, 0.55);
    }
    this.trace(path);
    this.paint(this.colours[drone], 0, 0.6);
  }

  drawBody(frame, drone, place) {
    const radius = Math.max(this.radii[drone], 0.025), height = radius * this.downwash;
    const certified = this.certified[frame * this.count + drone];
    this.traceEllipsoid(place, [radius ** 2, 0, 0, radius ** 2, 0, height ** 2]);
    if (certified) this.paint(this.colours[drone], 0.6, 1, 1.2);
    else this.paint(RED, 0.9, 1, 4);
    if (this.count > MAX_NAMES) return;
    const [x, y] = this.project(place);
    Object.assign(this.pen, { fillStyle: "#1f293b", textAlign: "center" });
    const top = Math.hypot(radius * this.down[0], radius * this.down[1], height * this.down[2]);
    this.pen.fillText(this.names[drone], x, y - top - 5);
  }

  drawObstacle({ kind, size }, center) {
    const [a, b, c] = size.map((diameter) => diameter / 2);
    if (kind === "sphere") {
      this.traceEllipsoid(center, [a * a, 0, 0, b * b, 0, c * c]);
      return this.paint(GREY, 0.35, 0.6);
    }
    const outline = kind === "cube"
      ? [[a, b], [-a, b], [-a, -b], [a, -b]]
      : multiples(Math.PI / 12, 0.1, 2 * Math.PI).map((angle) => [a * Math.cos(angle), b * Math.sin(angle)]);
    const [bottom, top] = [-c, c].map((z) => outline.map((corner) => plus(center, [...corner, z])));
    outline.forEach(([x, y], i) => {
      const j = (i + 1) % outline.length, normal = [outline[j][1] - y, x - outline[j][0], 0];
      if (dot(normal, this.towards) <= 0) return;
      this.trace([bottom[i], bottom[j], top[j], top[i]]);
      this.paint(GREY, 0.3 + (0.12 * normal[0]) / Math.hypot(...normal), 0);
    });
    this.trace([...top, top[0]]);
    this.paint(GREY, 0.25, 0.6);
  }
}
