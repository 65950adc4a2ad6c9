// A table to choose from by mouse or keyboard. It holds one page of rows, so its cost does not grow with the list.
const PAGE = 10;

// `ids` name its elements, and `cells` makes those of a row after the first, which has the item's name.
function createPicker(ids, noun, cells, onChoose) {
  const [rows, status, back, forward, search] = ids.map(byId);
  let matches = [];
  let first = 0;
  let chosen = null;

  function row(item) {
    const button = html("button", { class: "link", "aria-pressed": item === chosen }, item.name);
    const line = html("tr", { class: item === chosen ? "chosen" : "" },
      html("td", { title: item.name }, button), ...cells(item));
    line.onclick = () => (item === chosen ? release() : goTo(matches.indexOf(item)));
    return line;
  }

  function draw() {
    const page = matches.slice(first, first + PAGE);
    rows.replaceChildren(...page.map(row));
    status.textContent = page.length
      ? `${figure(first + 1)} to ${figure(first + page.length)} of ${figure(matches.length)}` : `No ${noun} matches`;
    back.setAttribute("aria-disabled", first === 0);
    forward.setAttribute("aria-disabled", first + PAGE >= matches.length);
  }

  function choose(item) {
    chosen = item;
    onChoose(item);
    draw();
  }

  const focusRow = (index) => rows.children[index]?.querySelector("button").focus();

  function goTo(position) {
    if (!matches.length) return;
    const index = Math.min(matches.length - 1, Math.max(0, position));
    first = index - index % PAGE;
    choose(matches[index]);
    focusRow(index % PAGE);
  }

  function release() {
    const index = matches.indexOf(chosen) - first;
    choose(null);
    focusRow(index);
  }

  function turnPage(step) {
    if (first + step >= 0 && first + step < matches.length) first += step;
    draw();
  }

  back.onclick = () => turnPage(-PAGE);
  forward.onclick = () => turnPage(PAGE);
  search.onkeydown = (event) => {
    if (event.isComposing || !["Enter", "ArrowDown"].includes(event.key)) return;
    event.preventDefault();
    goTo(0);
  };
  rows.onkeydown = (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1, PageDown: PAGE, PageUp: -PAGE, Home: -Infinity, End: Infinity }[event.key];
    if (event.key === "Escape" && chosen) release();
    if (!step) return;
    event.preventDefault();
    goTo(first + event.target.closest("tr").sectionRowIndex + step);
  };
  return {
    choose,
    query: () => search.value.trim().toLowerCase(),
    list(items) {
      matches = items;
      first = 0;
      draw();
    },
    goToItem: (item) => goTo(matches.indexOf(item)),
    showChosen: () => onChoose(chosen),
  };
}

const hasEveryWord = (query) => {
  const words = query.split(/\s+/).filter(Boolean);
  return (text) => words.every((word) => text.includes(word));
};
const fact = (label, ...parts) => html("p", {}, html("b", {}, `${label} `), ...parts);
const KEYS_HINT = "In the table, \u2191 and \u2193 move and Esc lets go.";

// Flows and failures share the place beside the map, and the one in front has the map.
const panels = {};
function bringForward(name) {
  for (const [id, picker] of Object.entries(panels)) {
    const front = id === name;
    const changed = byId(id).hidden === front;
    byId(id).hidden = !front;
    byId(`${id}-tab`)?.setAttribute("aria-pressed", front);
    if (front && changed) picker.showChosen();
  }
}
