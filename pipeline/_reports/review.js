// The list of findings, the one in view, and the buttons and keys.

const byId = (id) => document.getElementById(id);
const review = JSON.parse(byId("review").textContent);
const decisions = new Decisions(review, JSON.parse(byId("unlisted").textContent));
const player = new Player();
const { items } = review;
const frameCount = (item) => item.gap.stop_frame - item.gap.start_frame;
const ORDERS = {
  doubt: (a, b) => a - b,
  time: (a, b) => items[a].gap.start_frame - items[b].gap.start_frame,
  length: (a, b) => frameCount(items[b]) - frameCount(items[a]),
};

const order = [...items.keys()];
let current = 0;
let currentSides = Promise.resolve(null);

const rows = items.map((item, number) =>
  element(
    "li",
    { id: `finding-${number}`, role: "option", onclick: () => arriveAt(number) },
    element("span", { className: "verdict" }),
    element("span", {}, item.time),
    element("span", {}, item.length),
    element("span", { className: `badge ${item.status}` }, item.label),
    element("span", {}, item.confidence),
  ),
);

function showDecisions() {
  const made = decisions.made;
  rows.forEach((row, number) => {
    const verdict = made.has(number) ? (made.get(number) ? "accepted" : "rejected") : "";
    row.dataset.verdict = verdict;
    row.firstChild.textContent = { accepted: "✓", rejected: "✗" }[verdict] ?? "";
    row.firstChild.ariaLabel = verdict || "undecided";
  });
  byId("accept").ariaPressed = made.get(current) === true;
  byId("reject").ariaPressed = made.get(current) === false;
  byId("undo").disabled = made.size === 0;
  if (review.command) {
    const open = items.filter((item) => !item.whyNoChoice).length;
    const listed = `${decisions.gapCount.toLocaleString("en")} gap${decisions.gapCount === 1 ? "" : "s"}`;
    const rest = made.size < open ? " Undecided repairs are kept, and undecided suspects left alone." : "";
    byId("progress").textContent = `${made.size} of ${open} decided; the list holds ${listed}.${rest}`;
    byId("command").textContent = decisions.command;
  }
}

async function showSound() {
  const number = current;
  const { clip, isMended } = items[number];
  document.querySelector("article").ariaBusy = true;
  currentSides = clip ? unpackClip(number, clip) : Promise.resolve(null);
  const sides = await currentSides;
  if (number !== current) return;
  const captions = isMended ? { before: "Before", after: "After" } : { before: "As it is", after: "If repaired" };
  for (const [name, caption] of Object.entries(captions)) {
    byId(name).hidden = !sides?.[name];
    byId(name).querySelector("figcaption b").textContent = caption;
  }
  if (sides) drawClip(sides, clip.rate);
  document.querySelector("article").ariaBusy = false;
}

function show(number) {
  const item = items[number];
  player.stop();
  rows[current].ariaSelected = false;
  current = number;
  rows[number].ariaSelected = true;
  const list = byId("findings");
  list.setAttribute("aria-activedescendant", rows[number].id);
  // Unlike scrollIntoView, this leaves the page where it is.
  const lowest = rows[number].offsetTop + 2 * rows[number].offsetHeight - list.clientHeight;
  list.scrollTop = Math.min(Math.max(list.scrollTop, lowest), rows[number].offsetTop);
  byId("cursor").style.left = `${(100 * item.gap.start_frame) / review.head.frames}%`;
  byId("time").textContent = item.time;
  byId("length").textContent = item.length;
  byId("status").textContent = item.label;
  byId("status").className = `badge ${item.status}`;
  byId("facts").textContent = item.facts.join(" · ");
  byId("why-no-choice").textContent = item.whyNoChoice;
  byId("accept").disabled = byId("reject").disabled = Boolean(item.whyNoChoice);
  for (const control of document.querySelectorAll(".play")) control.hidden = !isPlayable(item.clip);
  showDecisions();
  showSound();
}

function arriveAt(number) {
  show(number);
  if (byId("autoplay").checked) play("before", "after");
}

function move(steps) {
  const next = order[Math.min(Math.max(order.indexOf(current) + steps, 0), order.length - 1)];
  if (next !== current) arriveAt(next);
}

function followPlayback() {
  for (const name of ["before", "after"]) {
    const share = player.progress(name);
    byId(name).querySelector(".spectrogram i").style.left = share === null ? "" : `${100 * share}%`;
  }
  if (player.isPlaying) requestAnimationFrame(followPlayback);
}

async function play(...names) {
  const number = current;
  const sides = await currentSides;
  if (number !== current || !isPlayable(items[number].clip)) return;
  player.play(items[number].clip, sides, names);
  followPlayback();
}

function decide(isAccepted) {
  if (!items[current].whyNoChoice) decisions.decide(current, isAccepted);
  showDecisions();
  move(1);
}

function saveList() {
  if (!review.command) return;
  const file = new Blob([decisions.listText], { type: "application/json" });
  element("a", { href: URL.createObjectURL(file), download: decisions.listName }).click();
}

function copyCommand() {
  getSelection().selectAllChildren(byId("command")); // to be copied by hand, if the browser refuses
  navigator.clipboard?.writeText(decisions.command).catch(() => {});
}

function showNearest(click) {
  const { left, width } = click.currentTarget.getBoundingClientRect();
  const frame = ((click.clientX - left) / width) * review.head.frames;
  const distance = ({ gap }) => Math.max(gap.start_frame - frame, frame - gap.stop_frame);
  arriveAt(order.reduce((best, number) => (distance(items[number]) < distance(items[best]) ? number : best)));
}

function sortList() {
  order.sort(ORDERS[byId("order").value]);
  byId("findings").replaceChildren(...order.map((number) => rows[number]));
  show(order[0]);
}

const BUTTONS = {
  accept: () => decide(true),
  reject: () => decide(false),
  undo: () => show(decisions.undo() ?? current),
  "play-before": () => play("before"),
  "play-after": () => play("after"),
  "play-both": () => (player.isPlaying ? player.stop() : play("before", "after")),
  save: saveList,
  copy: copyCommand,
};
const KEYS = {
  y: BUTTONS.accept,
  n: BUTTONS.reject,
  u: BUTTONS.undo,
  b: BUTTONS["play-before"],
  a: BUTTONS["play-after"],
  " ": BUTTONS["play-both"],
  s: BUTTONS.save,
  arrowdown: () => move(1),
  arrowup: () => move(-1),
  j: () => move(1),
  k: () => move(-1),
  home: () => move(-order.length),
  end: () => move(order.length),
};

function onKey(event) {
  const key = event.key.toLowerCase();
  const isForControl = event.target.matches("select") || (key === " " && event.target.matches("button, input"));
  if (!KEYS[key] || isForControl || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  const isMove = /^(arrow.*|j|k)$/.test(key);
  if (isMove || !event.repeat) KEYS[key](); // a key held down must not decide on a row of findings
}

const focusList = () => byId("findings").focus({ preventScroll: true });
for (const [id, action] of Object.entries(BUTTONS)) byId(id).addEventListener("click", action);
// After a click with the mouse, Space should play, and not press the same control again.
addEventListener("click", (click) => click.detail && click.target.closest("button, label") && focusList());
addEventListener("keydown", onKey);
addEventListener("resize", showSound);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", showSound);
byId("order").addEventListener("change", () => {
  sortList();
  focusList();
});
document.querySelector(".timeline").addEventListener("click", showNearest);
document.querySelector(".apply").hidden = !review.command;
sortList();
