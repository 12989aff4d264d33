// Nothing is cut off without a sign: a wide table becomes a card for each row, and whatever is
// still too wide says that it scrolls.
const LONG_TEXT = 24; // characters; a longer value goes under its label
const SHORT_LINK = 16; // characters; a link such as "Lemma 3" stays on one line
const PROSE = 60; // characters; a cell with more needs a wide column
const WIDE_COLUMN = 200; // pixels

const overflows = (element) => element.scrollWidth > element.clientWidth + 1;

function span(kind, ...children) {
  const element = Object.assign(document.createElement("span"), { className: kind });
  element.append(...children);
  return element;
}

// A browser would break 2.6e-03 after its minus sign, and 0.4 ± 0.1 at its spaces.
for (const parent of document.querySelectorAll("p, td")) {
  for (const text of [...parent.childNodes].filter((node) => /\de-\d|\d ± \d/.test(node.data))) {
    const parts = text.data.split(/(-?[\d.]+e-\d+|-?[\d.]+ ± [\d.]*\d(?![\d.]*e))/);
    text.replaceWith(...parts.map((part, k) => (k % 2 ? span("number", part) : part)));
  }
}

for (const link of document.querySelectorAll("main a")) {
  link.classList.toggle("short", link.textContent.length <= SHORT_LINK);
}

// Put a copy of its column's heading in each cell, which the style sheet shows in a stacked table.
function stack(table) {
  const [head, ...rows] = table.rows;
  const hasHeadings = head?.querySelector("th");
  const isIrregular = table.querySelector("[colspan], [rowspan], thead tr + tr");
  if (!hasHeadings || isIrregular) return;
  for (const cell of rows.flatMap((row) => [...row.cells])) {
    if (!cell.hasChildNodes() || cell.querySelector(".label")) continue;
    const heading = head.cells[cell.cellIndex]?.cloneNode(true).childNodes ?? [];
    cell.classList.toggle("long", cell.innerText.length > LONG_TEXT);
    cell.prepend(span("label", ...heading));
  }
  table.classList.add("stacked");
  // This depends on the window's width, so it is decided anew each time.
  const cells = [...table.querySelectorAll("td")];
  for (const cell of cells) cell.classList.remove("tight");
  for (const cell of cells.filter(overflows)) cell.classList.add("tight");
}

function fit() {
  for (const table of document.querySelectorAll(".scroll > table")) {
    table.classList.remove("stacked");
    const prose = [...table.querySelectorAll("td")].filter((cell) => cell.innerText.length > PROSE);
    const isCramped = prose.some((cell) => cell.clientWidth < WIDE_COLUMN);
    if (overflows(table.parentElement) || isCramped) stack(table);
  }
  for (const element of document.querySelectorAll(".scroll, .math.display, pre")) {
    element.classList.remove("wide");
    element.classList.toggle("wide", overflows(element));
  }
}

// Show what the address points to. The selector :target would match only once the page has loaded.
function reveal() {
  const target = document.getElementById(decodeURIComponent(location.hash.slice(1)));
  if (target?.matches("details")) target.open = true;
  target?.scrollIntoView();
}

// Typesetting has moved the page under the place that a link pointed to.
function settle() {
  fit();
  if (performance.getEntriesByType("navigation")[0]?.type === "navigate") reveal();
}

let width = innerWidth; // a phone also resizes when its address bar slides away
addEventListener("resize", () => {
  if (innerWidth !== width) fit();
  width = innerWidth;
});
addEventListener("hashchange", reveal);
addEventListener("click", (event) => {
  if (event.target.closest("a")?.href === location.href) reveal(); // the address does not change
});
addEventListener("toggle", fit, true);
