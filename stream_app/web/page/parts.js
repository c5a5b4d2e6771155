
// What the views of a road and of a sensor are both made of.

const blanks = (count) => Array(count).fill(null);

/** Set a list's choices, keeping the place that was chosen. */
function choices(id, labels, otherwise) {
  const select = byId(id);
  if ([...select.options].map((option) => option.text).join() !== labels.join()) {
    const place = select.selectedIndex < 0 ? otherwise : select.selectedIndex;
    select.replaceChildren(...labels.map((label) => el("option", {}, label)));
    select.selectedIndex = Math.min(place, labels.length - 1);
  }
  return select.selectedIndex;
}

const hours = (seconds) => (seconds % 3600 ? `${whole(seconds / 60)} min` : `${seconds / 3600} h`);

function showCaveat(id, text) {
  setText(id, text ?? "");
  byId(id).hidden = !text;
}

function figure(name, value, unit, remark, tone = "") {
  return el("div", {},
    el("dt", {}, name),
    el("dd", { class: `value ${tone}` }, value, " ", el("span", { class: "unit" }, unit)),
    el("dd", { class: "muted" }, remark));
}

function showFigures(id, figures) {
  const made = el("div", {}, ...figures);
  if (made.textContent !== byId(id).textContent) byId(id).replaceChildren(...made.children);
}

/** A chart's series for what is usual at each time, or none until that is known. */
function usualLine(y) {
  return y.some((value) => value != null) ? [{ label: "Usual", colour: "green", width: 2, dotted: true, y }] : [];
}
