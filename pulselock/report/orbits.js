// Draws the orbit from a chosen start over the figure of a map. The map arrives as the checked
// patches of maps/rules/patches.py.
"use strict";

const SHADOWS = 12;
const MOST_STEPS = 5000;
const UNSURE = "the samples cannot tell how it goes on beside a jump, a hole or a sharp bend";

class PatchedMap {
  constructor(data) {
    Object.assign(this, data);
    const bytes = Uint8Array.from(atob(data.coefficients), (letter) => letter.charCodeAt(0));
    this.coefficients = new DataView(bytes.buffer);
    this.sizes = this.windows.map(([low, high]) => high - low);
  }

  // Where a point lies along each axis, from 0 to 1.
  fractions(point) {
    return point.map((x, axis) => (x - this.windows[axis][0]) / this.sizes[axis]);
  }

  wrap(point) {
    return point.map((x, axis) => {
      if (!this.circles[axis]) return x;
      const [low, high] = this.circles[axis];
      const angle = x - (high - low) * Math.floor((x - low) / (high - low));
      return angle < high ? angle : low;
    });
  }

  // As a fraction of the axes, and the short way round a circle.
  distance(point, other) {
    const gaps = point.map((x, axis) => {
      const gap = Math.abs(x - other[axis]);
      const circle = this.circles[axis];
      return (circle ? Math.min(gap, circle[1] - circle[0] - gap) : gap) / this.sizes[axis];
    });
    return Math.max(...gaps);
  }

  // The image and its error, or the reason why there is none.
  step(point) {
    let place = this.fractions(point).map((fraction) => Math.min(Math.max(fraction, 0), 1));
    let cell = 0;
    while (this.kind[cell] === this.divided) {
      const part = place.map((fraction) => Math.min(Math.floor(fraction * this.parts), this.parts - 1));
      place = place.map((fraction, axis) => fraction * this.parts - part[axis]);
      cell = this.first[cell] + part.reduce((index, digit) => index * this.parts + digit);
    }
    const patch = this.kind[cell];
    if (patch < 0) return { stop: this.reasons[this.unresolved - 1 - patch] ?? UNSURE };
    const terms = place
      .map((fraction) => chebyshev(2 * fraction - 1, this.degree))
      .reduce((rows, columns) => rows.flatMap((row) => columns.map((column) => row * column)));
    const image = point.map((_, axis) => {
      const offset = (patch * point.length + axis) * terms.length;
      const coefficient = (index) => this.coefficients.getFloat64(8 * (offset + index), true);
      return terms.reduce((sum, term, index) => sum + term * coefficient(index), 0);
    });
    return { image: this.wrap(image), error: this.errors[patch] };
  }

  // Shadows are pushed off the orbit at each step by twice the error of their patch: four always
  // the same way, the rest at random. How far they stray estimates the error of the orbit.
  orbit(start, steps) {
    let seed = 1;
    const coin = () => ((seed = (seed * 48271) % 2147483647) % 2 ? 1 : -1);
    const pushed = (point, error, shadow) => {
      const sign = (axis) => (shadow < 4 ? 2 * ((shadow >> axis) & 1) - 1 : coin());
      return this.wrap(point.map((x, axis) => x + 2 * error * this.sizes[axis] * sign(axis)));
    };
    const points = [this.wrap(start)];
    let shadows = Array.from({ length: SHADOWS }, (_, n) => pushed(points[0], this.inset, n));
    let drift = 2 * this.inset;
    while (points.length <= steps) {
      const last = points.at(-1);
      if (this.fractions(last).some((fraction) => fraction < -drift || fraction > 1 + drift)) {
        return { points, stop: "it has left the plot" };
      }
      const { image, stop } = this.step(last);
      if (stop) return { points, stop };
      const moved = shadows.map((shadow) => this.step(shadow));
      if (moved.some((shadow) => shadow.stop)) return { points, stop: UNSURE };
      shadows = moved.map((shadow, n) => pushed(shadow.image, shadow.error, n));
      drift = Math.max(...shadows.map((shadow) => this.distance(shadow, image)));
      if (!(drift <= this.largestDrift)) {
        return { points, stop: "from here on it depends too finely on where it began" };
      }
      points.push(image);
    }
    return { points };
  }
}

function chebyshev(x, degree) {
  const terms = [1, x];
  while (terms.length <= degree) terms.push(2 * x * terms.at(-1) - terms.at(-2));
  return terms;
}

// A cobweb in one coordinate. In two, a link from each point to the next, but none over a seam.
function drawings(map, points) {
  const places = points.map((point) => map.fractions(point));
  const at = ([x, y = x]) => `${(1000 * x).toFixed(2)} ${(1000 - 1000 * y).toFixed(2)}`;
  const links = places.slice(1).map((place, index) => {
    const before = places[index];
    if (place.length === 1) return `L${at([before[0], place[0]])}L${at(place)}`;
    const seam = place.some((x, axis) => map.circles[axis] && Math.abs(x - before[axis]) > 0.5);
    return (seam ? "M" : "L") + at(place);
  });
  const dots = (chosen) => chosen.map((place) => `M${at(place)}h0`).join("");
  return {
    links: `M${at(places[0])}${links.join("")}`,
    points: dots(places),
    start: dots(places.slice(0, 1)),
  };
}

function attach(figure) {
  const find = (selector) => figure.querySelector(selector);
  const map = new PatchedMap(JSON.parse(find("script").textContent));
  const [plot, status, steps] = [find("svg"), find("output"), find(".steps")];
  const fields = [...figure.querySelectorAll(".coordinate")];
  const rounded = (x, digits) => Number(x.toPrecision(digits));

  function draw() {
    const start = fields.map((field) => field.valueAsNumber);
    const ready = start.every(Number.isFinite) && steps.valueAsNumber >= 1;
    const count = Math.min(steps.valueAsNumber, MOST_STEPS);
    const { points, stop } = ready ? map.orbit(start, count) : { points: [] };
    const paths = ready ? drawings(map, points) : {};
    for (const path of plot.children) path.setAttribute("d", paths[path.classList[0]] ?? "");
    const list = find("tbody");
    list.replaceChildren();
    points.forEach((point, step) => {
      const row = list.insertRow();
      for (const value of [step, ...point]) row.insertCell().textContent = rounded(value, 6);
    });
    if (!ready) {
      status.textContent = "Give a number for each coordinate, and one step or more.";
      return;
    }
    const end = map.names.map((name, axis) => `${name} = ${rounded(points.at(-1)[axis], 4)}`);
    status.textContent = `At step ${points.length - 1}, ${end.join(", ")}.`;
    if (stop) status.textContent += ` The orbit ends there: ${stop}.`;
  }

  function startAt(fractions) {
    fields.forEach((field, axis) => {
      const x = map.windows[axis][0] + map.sizes[axis] * Math.min(Math.max(fractions[axis], 0), 1);
      // Digits beyond a ten-thousandth of the axis would only be noise from the pointer.
      const decimals = Math.ceil(4 - Math.log10(map.sizes[axis]));
      field.value = Number(x.toFixed(Math.min(Math.max(decimals, 0), 100)));
    });
    draw();
  }

  plot.addEventListener("click", (event) => {
    const box = plot.getBoundingClientRect();
    startAt([(event.clientX - box.left) / box.width, (box.bottom - event.clientY) / box.height]);
  });
  plot.addEventListener("keydown", (event) => {
    const moves = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] };
    const move = { ...moves, Enter: [0, 0] }[event.key];
    if (!move) return;
    event.preventDefault();
    const stride = event.shiftKey ? 0.002 : 0.02;
    const now = map.fractions(fields.map((field) => field.valueAsNumber));
    startAt(now.map((fraction, axis) => (Number.isNaN(fraction) ? 0.5 : fraction + stride * move[axis])));
  });
  for (const field of [...fields, steps]) field.addEventListener("input", draw);
}

document.querySelectorAll("figure.orbits").forEach(attach);
