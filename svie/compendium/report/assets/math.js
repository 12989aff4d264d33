// MathJax 3 cannot break lines. So cut each formula into nested pieces, between which the browser
// can: first at wide spaces, then before relations, then before signs.
const BREAKS = [/^\\q?quad$/, /^([=<>]|\\(leq?|geq?|approx|sim|lesssim|to))$/, /^[+-]$/];
// Commands that reach across a break.
const UNBREAKABLE = /\\(over|choose|overset|underset|stackrel|not|color|rm|bf|\w+style)\b/;

const SHORTEST_PIECE = 12; // characters of TeX; a shorter one would stand alone on a line
const LONG_FORMULA = 50; // characters of TeX; a shorter one within the text stays whole

// Cut `tex` at the tokens that match `at`, but never inside a group or a bracket.
function cut(tex, at) {
  const pieces = [""];
  let groups = 0;
  let brackets = 0;
  for (const token of tex.match(/\\[a-zA-Z]+|\\.|./gs) ?? []) {
    const last = pieces.at(-1).trim();
    const isOutermost = groups === 0 && brackets <= 0;
    const awaitsOperand = /[\^_=<>]$/.test(last);
    if (at.test(token) && isOutermost && !awaitsOperand && last.length > SHORTEST_PIECE) {
      pieces.push(at === BREAKS[0] ? "" : `{}${token}`); // {} keeps the operator's spacing
      continue;
    }
    groups += /^({|\\left|\\begin)$/.test(token) - /^(}|\\right|\\end)$/.test(token);
    brackets += /^([([]|\\{|\\lVert)$/.test(token) - /^([)\]]|\\}|\\rVert)$/.test(token);
    pieces[pieces.length - 1] += token;
  }
  return pieces;
}

// Return the nodes for `tex`, cut at BREAKS[level] and, within each piece, at the later ones.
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
  const whole = !display && tex.length < LONG_FORMULA;
  formula.replaceChildren(...nested(tex, display ? "\\displaystyle " : "", whole ? BREAKS.length : 0));
  if (tag) formula.append(span("tag", `(${tag})`));
}

// Typeset only what the report marked as a formula. The menu would fetch files.
window.MathJax = {
  options: { ignoreHtmlClass: "no-math", processHtmlClass: "math", enableMenu: false },
  svg: { fontCache: "global" },
  startup: { pageReady: () => MathJax.startup.defaultPageReady().then(settle) },
};
