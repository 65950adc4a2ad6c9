// The map is drawn in pixels, so zooming parts the nodes and leaves marks and labels their size.
function createMap(onPick) {
  const map = byId("map");
  const MOST_LABELS = 70;
  const view = { x: 0, y: 0, scale: 1, widest: 1, width: 0, height: 0, mark: 1 };
  const ruler = document.createElement("canvas").getContext("2d");
  ruler.font = `600 11px ${getComputedStyle(map).fontFamily}`;
  const items = new Map();
  const NOTHING = { kind: "", hops: [], before: [], rings: [], crosses: [], notes: [], nodes: [] };
  let scene = NOTHING;
  let pending = false;

  const lengths = arcs.map(({ source, target }) => Math.hypot(source.x - target.x, source.y - target.y));
  const usualLength = lengths.sort((a, b) => a - b)[lengths.length >> 1] || 1;
  const activeAt = (node) => node.servers.filter((server) => server.state === "active").length;
  const byImportance = [...nodes].sort((a, b) => activeAt(b) - activeAt(a));
  const inView = (node) => node.left > 0 && node.left < view.width && node.top > 0 && node.top < view.height;

  const lines = (...texts) => texts.filter(Boolean).join("\n");

  function add(layer, element, title, item) {
    element.append(svg("title", {}, title));
    items.set(element, item);
    return byId(layer).appendChild(element);
  }

  function build() {
    for (const node of nodes) node.neighbours = new Set();
    for (const arc of arcs) arc.source.neighbours.add(arc.target);
    for (const arc of [...arcs].sort((a, b) => a.band - b.band)) {
      const title = lines(
        `${arc.source.name} \u2192 ${arc.target.name}: ${figure(arc.load)} of ${figure(arc.capacity)} Mbit/s`,
        arc.replies && `Of it replies: ${figure(arc.replies)} Mbit/s`,
        arc.watts && `Draws ${figure(arc.watts)} W`);
      arc.shape = add("arcs", svg("path", { fill: data.bands[arc.band][1] }), title, { arc });
      if (!arc.target.neighbours.has(arc.source)) {
        arc.rest = add("arcs", svg("path", { class: "one-way" }), title, { arc });
      }
    }
    for (const node of nodes) {
      const columns = Math.ceil(Math.sqrt(node.servers.length));
      const rows = Math.ceil(node.servers.length / (columns || 1));
      node.radius = 7 * (columns || 0.7);
      node.shape = byId("sites").appendChild(svg("g"));
      const site = node.note && `Site: ${node.note}`;
      if (!columns) node.shape.append(add("sites", svg("use", { href: "#bare" }), lines(node.name, site), { node }));
      node.servers.forEach((server, index) => {
        const x = 14 * (index % columns - (columns - 1) / 2);
        const y = 14 * (Math.floor(index / columns) - (rows - 1) / 2);
        server.offset = [x, y];
        const title = lines(
          `${server.name} at ${node.name}: ${server.state}, load ${percent(server.share)}, ${figure(server.watts)} W`,
          server.note, site);
        const item = server.state === "active" ? { server } : { node };
        node.shape.append(add("sites", svg("use", { href: `#${server.state}`, x, y }), title, item));
      });
    }
  }

  // Gives the point that lies `along` the way from one node to another and `aside` to the right of it.
  function frame(from, to) {
    const length = Math.hypot(to.left - from.left, to.top - from.top) || 1;
    const dx = (to.left - from.left) / length;
    const dy = (to.top - from.top) / length;
    const at = (along, aside) => (
      `${(from.left + dx * along - dy * aside).toFixed(1)} ${(from.top + dy * along + dx * aside).toFixed(1)}`);
    return [length, at];
  }

  function drawArc(arc) {
    const [length, at] = frame(arc.source, arc.target);
    const half = data.bands[arc.band][2] * view.mark / 2;
    const tip = length / 2;
    const wing = arc.band ? half + 2.2 * view.mark : half;
    const neck = arc.band ? tip - Math.min(2 * wing, tip / 2) : tip;
    const outline = [[0, half], [neck, half], [neck, wing], [tip, 0], [neck, -wing], [neck, -half], [0, -half]];
    arc.shape.setAttribute("d", `M${outline.map((point) => at(...point)).join("L")}Z`);
    arc.rest?.setAttribute("d", `M${at(tip, 0)}L${at(length, 0)}`);
  }

  // Hops bow to their right, so that the way out and the way back stay apart.
  const bowOf = (length) => Math.min(11, length / 9);

  function hop(from, to) {
    const [length, at] = frame(from, to);
    const bow = bowOf(length);
    const wing = Math.min(5, length / 7);
    const middle = length / 2;
    return `M${at(0, 0)}Q${at(middle, 2 * bow)} ${at(length, 0)}`
      + `M${at(middle - wing, bow - wing)}L${at(middle + wing / 2, bow)}L${at(middle - wing, bow + wing)}`;
  }

  function drawHop({ from, to, width, title }) {
    const shape = svg("path", { class: "hop", d: hop(from, to) }, ...(title ? [svg("title", {}, title)] : []));
    if (width) shape.style.strokeWidth = width * view.mark;
    return shape;
  }

  // A cross stands halfway between its ends, which are one node for a node or a server.
  function middleOf({ ends: [one, other], offset: [dx, dy] = [0, 0] }) {
    return [(one.left + other.left) / 2 + dx * view.mark, (one.top + other.top) / 2 + dy * view.mark];
  }

  function drawScene() {
    const joined = (hops) => hops.map(({ from, to }) => hop(from, to)).join("");
    const broken = scene.crosses.map(({ ends: [one, other] }) => `M${one.left} ${one.top}L${other.left} ${other.top}`);
    byId("route").replaceChildren(
      svg("path", { class: "broken", d: broken.join("") }),
      svg("path", { class: "before", d: joined(scene.before) }),
      svg("path", { class: "halo", d: joined(scene.hops) }),
      ...scene.hops.map(drawHop),
      ...scene.rings.map(({ node, kind, gap = 5 }) => (
        svg("circle", { class: kind, cx: node.left, cy: node.top, r: node.radius * view.mark + gap }))));
    byId("crosses").replaceChildren(...scene.crosses.map(middleOf).map(([x, y]) => svg("use", { href: "#failed", x, y })));
  }

  function notesByNode() {
    const notes = new Map();
    for (const note of scene.notes) notes.set(note.node, [...(notes.get(note.node) ?? []), note]);
    return notes;
  }

  // Each label takes the first free side of its node. Plain names and optional notes are left out where there is none.
  function drawLabels() {
    const visible = byImportance.filter(inView);
    const crowded = visible.length > 2 * MOST_LABELS;
    const taken = (crowded ? scene.nodes : visible).map((node) => {
      const radius = node.radius * view.mark;
      return [node.left - radius, node.top - radius, 2 * radius, 2 * radius];
    });
    for (const [x, y] of scene.crosses.map(middleOf)) taken.push([x - 9, y - 9, 18, 18]);
    // A repair's hops are too many to keep clear of.
    (scene.kind === "routed" ? scene.hops : []).forEach(({ from, to }) => {
      const [length, at] = frame(from, to);
      for (const share of [0.15, 0.3, 0.5, 0.7, 0.85]) {
        const [x, y] = at(share * length, 4 * share * (1 - share) * bowOf(length)).split(" ").map(Number);
        taken.push([x - 2, y - 2, 4, 4]);
      }
    });
    const inside = ([x, y, w, h]) => x > 0 && y > 0 && x + w < view.width && y + h < view.height;
    const free = ([x, y, w, h]) => inside([x, y, w, h])
      && !taken.some(([a, b, c, d]) => x < a + c && a < x + w && y < b + d && b < y + h);
    function place(node, width, height, gap, needed) {
      const away = node.radius * view.mark + gap;
      const offsets = [[-width / 2, -away - height], [-width / 2, away], [away, -height / 2], [-away - width, -height / 2],
        [0, -away - height], [-width, -away - height], [0, away], [-width, away]];
      const sides = offsets.map(([x, y]) => [node.left + x, node.top + y, width, height]);
      const side = sides.find(free) ?? (needed ? sides.find(inside) ?? sides[0] : null);
      if (side) taken.push(side);
      return side;
    }
    const noted = new Set();
    byId("stops").replaceChildren();
    for (const [node, parts] of notesByNode()) {
      const text = `${node.name}: ${parts.map((note) => note.text).join(", ")}`;
      const needed = parts.some((note) => !note.optional);
      const side = inView(node) && place(node, ruler.measureText(text).width + 12, 19, 7, needed);
      if (!side) continue;
      const [x, y, width, height] = side;
      byId("stops").append(svg("g", { class: parts.some((note) => note.alert) ? "alert" : "" },
        svg("rect", { x, y, width, height, rx: 5 }), svg("text", { x: x + 6, y: y + 13.5 }, text)));
      noted.add(node);
    }
    byId("labels").replaceChildren();
    const onScene = crowded && scene.nodes.length > MOST_LABELS ? [] : scene.nodes.filter(inView);
    for (const node of new Set([...onScene, ...(crowded ? [] : visible)])) {
      if (byId("labels").childElementCount >= MOST_LABELS) break;
      const side = !noted.has(node) && place(node, ruler.measureText(node.name).width, 13, 2, false);
      if (side) {
        const middle = { x: side[0] + side[2] / 2, y: side[1] + 10, "text-anchor": "middle" };
        byId("labels").append(svg("text", middle, node.name));
      }
    }
  }

  function draw() {
    pending = false;
    view.mark = Math.min(1, Math.max(0.5, usualLength * view.scale / 62));
    for (const node of nodes) {
      node.left = view.width / 2 + (node.x - view.x) * view.scale;
      node.top = view.height / 2 + (node.y - view.y) * view.scale;
      node.shape.setAttribute("transform", `translate(${node.left} ${node.top}) scale(${view.mark})`);
    }
    arcs.forEach(drawArc);
    drawScene();
    drawLabels();
  }

  function redraw() {
    if (!pending) requestAnimationFrame(draw);
    pending = true;
  }

  function fit(shown) {
    const [[left, right], [top, bottom]] = ["x", "y"].map((axis) => (
      [Math.min, Math.max].map((pick) => shown.reduce((best, node) => pick(best, node[axis]), shown[0][axis]))));
    const room = (pixels, extent) => Math.max(1, pixels) / Math.max(extent, usualLength / 2);
    view.scale = Math.min(room(view.width - 96, right - left), room(view.height - 60, bottom - top));
    view.x = (left + right) / 2;
    view.y = (top + bottom) / 2;
    if (shown === nodes) view.widest = view.scale;
    redraw();
  }

  function pan(dx, dy) {
    view.x += dx / view.scale;
    view.y += dy / view.scale;
    redraw();
  }

  function zoom(factor, dx = 0, dy = 0) {
    pan(dx, dy);
    view.scale = Math.min(1000 * view.widest, Math.max(view.widest / 2, view.scale * factor));
    pan(-dx, -dy);
  }

  function zoomAt(event, factor) {
    event.preventDefault();
    const box = map.getBoundingClientRect();
    zoom(factor, event.clientX - box.left - box.width / 2, event.clientY - box.top - box.height / 2);
  }

  function listen() {
    const keys = {
      "+": () => zoom(1.5), "=": () => zoom(1.5), "-": () => zoom(1 / 1.5), 0: () => fit(nodes),
      ArrowLeft: () => pan(-60, 0), ArrowRight: () => pan(60, 0), ArrowUp: () => pan(0, -60), ArrowDown: () => pan(0, 60),
    };
    byId("zoom-in").onclick = keys["+"];
    byId("zoom-out").onclick = keys["-"];
    byId("zoom-all").onclick = keys[0];
    byId("zoom-route").onclick = () => fit(scene.nodes);
    map.onkeydown = (event) => {
      if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      keys[event.key]();
    };
    map.onwheel = (event) => {
      if (event.ctrlKey || event.metaKey) zoomAt(event, Math.exp(-event.deltaY / 300));
    };
    let drag = null;
    map.onpointerdown = (event) => {
      if (event.button) return;
      drag = { x: event.clientX, y: event.clientY, travelled: 0, item: items.get(event.target) };
      map.setPointerCapture(event.pointerId);
    };
    map.onpointermove = (event) => {
      if (!drag) return;
      const [dx, dy] = [drag.x - event.clientX, drag.y - event.clientY];
      drag = { ...drag, x: event.clientX, y: event.clientY, travelled: drag.travelled + Math.hypot(dx, dy) };
      pan(dx, dy);
    };
    map.onpointerup = () => {
      if (drag?.item && drag.travelled < 5) onPick(drag.item);
    };
    map.onlostpointercapture = () => { drag = null; };
    new ResizeObserver(([{ contentRect: { width, height } }]) => {
      const refit = width !== view.width || view.scale === view.widest;
      Object.assign(view, { width, height });
      if (refit) fit(nodes);
      draw();
    }).observe(map.parentElement);
  }

  build();
  listen();
  return {
    // Draws a route or a repair over the network, or with null nothing.
    show(chosen) {
      scene = { ...NOTHING, ...chosen };
      const ends = [...scene.hops, ...scene.before].flatMap(({ from, to }) => [from, to]);
      const marked = [...scene.rings.map(({ node }) => node), ...scene.crosses.flatMap((cross) => cross.ends)];
      scene.nodes = [...new Set([...marked, ...ends])];
      byId("network").dataset.scene = scene.kind;
      byId("zoom-route").hidden = !chosen;
      byId("zoom-route").textContent = scene.kind === "failing" ? "Fit repair" : "Fit route";
      if (!view.width) return;  // It is drawn once it has been measured.
      if (!scene.nodes.every(inView)) fit(nodes);
      draw();
    },
  };
}
