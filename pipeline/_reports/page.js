"use strict";
// The page is complete without this script, which adds sorting, jumps from the timeline and a playhead.

const body = document.querySelector("tbody");
const FIRST_FRAME_COLUMN = 1;

function numberIn(row, column) {
  return parseFloat(row.cells[column].textContent.replaceAll(",", "").replace("−", "-"));
}

function sortTable(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const column = heading.dataset.sortBy;
  const byText = (a, b) =>
    sign * a.cells[heading.cellIndex].textContent.localeCompare(b.cells[heading.cellIndex].textContent);
  const byNumber = (a, b) => {
    const [x, y] = [numberIn(a, column), numberIn(b, column)];
    return isNaN(x) - isNaN(y) || sign * (x - y) || 0; // empty cells last, either way
  };
  body.append(...[...body.rows].sort(column ? byNumber : byText));
  document.querySelector("[aria-sort]").removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
}

function showRowNear(frame) {
  const distance = (row) => Math.abs(numberIn(row, FIRST_FRAME_COLUMN) - frame);
  const nearest = [...body.rows].reduce((best, row) => (distance(row) < distance(best) ? row : best));
  body.querySelector(".found")?.classList.remove("found");
  nearest.classList.add("found");
  nearest.scrollIntoView({ block: "center" });
}

function followPlayback(audio) {
  const playhead = audio.parentElement.querySelector(".spectrogram i");
  playhead.style.left = audio.paused ? "" : `${(100 * audio.currentTime) / audio.duration}%`;
  if (!audio.paused) requestAnimationFrame(() => followPlayback(audio));
}

for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => sortTable(heading));
}
for (const bar of document.querySelectorAll(".timeline rect")) {
  bar.addEventListener("click", () => showRowNear(Number(bar.dataset.frame)));
}
const players = document.querySelectorAll("audio");
for (const audio of players) {
  audio.addEventListener("play", () => {
    for (const other of players) if (other !== audio) other.pause();
    followPlayback(audio);
  });
}
