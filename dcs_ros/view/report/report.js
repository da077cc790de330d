// One clock drives the animation and the cursors of the charts.

const PAUSE_AT_END = 1; // s, before it starts again

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const canvas = byId("film"), film = new Film(canvas, data.film), duration = film.times.at(-1);
const cursors = data.charts.map((chart) => drawChart(byId("charts"), chart, duration, seek));
let time = 0, playing = false, lastTick = 0;

function show() {
  const shown = Math.min(time, duration);
  byId("time").value = shown;
  byId("clock").textContent = `${shown.toFixed(2)} s`;
  film.draw(shown);
  for (const move of cursors) move(shown);
}

function play(on) {
  playing = on;
  byId("play").textContent = on ? "Pause" : "Play";
}

function seek(to) {
  time = Math.min(Math.max(to, 0), duration);
  play(false);
  show();
}

function tick(now) {
  if (playing) {
    time = (time + Math.min((now - lastTick) / 1000, 0.25)) % (duration + PAUSE_AT_END);
    show();
  }
  lastTick = now;
  requestAnimationFrame(tick);
}

byId("time").max = duration;
byId("time").oninput = (event) => seek(Number(event.target.value));
byId("play").onclick = () => play(!playing);
document.onclick = ({ target }) => {
  if (target.dataset.view) {
    film.look(target.dataset.view);
    show();
  } else if (target.dataset.time) {
    seek(Number(target.dataset.time));
    byId("animation").scrollIntoView({ block: "nearest" });
  }
};
canvas.onpointermove = (event) => {
  if (!event.buttons) return;
  film.turn(event.movementX, event.movementY);
  show();
};
canvas.onwheel = (event) => {
  if (!event.ctrlKey) return;
  event.preventDefault();
  film.zoom *= Math.exp(-event.deltaY / 400);
  show();
};
window.onresize = show;

play(!matchMedia("(prefers-reduced-motion: reduce)").matches);
show();
requestAnimationFrame(tick);
