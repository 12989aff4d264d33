// MathJax 3 cannot break lines. So cut each formula into nested pieces, between which the browser
// can: first at wide spaces, then before relations, then before signs.
const BREAKS = [/^\\q?quad$/, /^([=<>]|\\(leq?|geq?|approx|sim|lesssim|to))$/, /^[+-]$/];
// Commands that reach across a break.
const UNBREAKABLE = /\\(over|choose|overset|underset|stackrel|not|color|rm|bf|\w+style)\b/;

function cut(tex, at) {
  const pieces = [""];
  let groups = 0, brackets = 0;
  for (const token of tex.match(/\\[a-zA-Z]+|\\.|./gs) ?? []) {
    const last = pieces.at(-1).trim(); // too short, it would stand alone on a line
    if (!groups && brackets <= 0 && at.test(token) && last.length > 12 && !/[\^_=<>]$/.test(last)) {
      pieces.push(at === BREAKS[0] ? "" : `{}${token}`); // {} keeps the operator's spacing
      continue;
    }
    groups += /^({|\\left|\\begin)$/.test(token) - /^(}|\\right|\\end)$/.test(token);
    brackets += /^([([]|\\{|\\lVert)$/.test(token) - /^([)\]]|\\}|\\rVert)$/.test(token);
    pieces[pieces.length - 1] += token;
  }
  return pieces;
}

function nested(tex, style, level) {
  if (level === BREAKS.length) return [`\\(${style}${tex} \\)`];
  const pieces = cut(tex, BREAKS[level]).map((piece) => nested(piece, style, level + 1));
  return pieces.length > 1 ? pieces.map((piece) => span(`piece level-${level}`, ...piece)) : pieces[0];
}

for (const formula of document.querySelectorAll(".math")) {
  const display = formula.matches(".display");
  const [, before, tag, after] = formula.textContent.slice(2, -2).match(/^(.*?)(?:\\tag{([\w.']+)}(.*))?$/s);
  let tex = before + (after ?? "");
  if (UNBREAKABLE.test(tex) || /\\tag|%|\\begin{(align|gather|equation|multline)\*?}/.test(tex)) continue;
  const stop = !display && formula.nextSibling?.data?.match(/^[.,;]/);
  if (stop) {
    formula.nextSibling.deleteData(0, 1); // or it could start the next line
    tex += `\\text{${stop[0]}}`;
  }
  const whole = !display && tex.length < 50;
  formula.replaceChildren(...nested(tex, display ? "\\displaystyle " : "", whole ? BREAKS.length : 0));
  if (tag) formula.append(span("tag", `(${tag})`));
}

// Typeset only what the report marked as a formula. The menu would fetch files.
window.MathJax = {
  options: { ignoreHtmlClass: "no-math", processHtmlClass: "math", enableMenu: false },
  svg: { fontCache: "global" },
  startup: { pageReady: () => MathJax.startup.defaultPageReady().then(settle) },
};
