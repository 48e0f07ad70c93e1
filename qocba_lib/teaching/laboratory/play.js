// Draws the game's view, and sends the player's moves to Python, which does all the mathematics.
// Labels enter the page only through textContent and setAttribute, so they stay text.

const SVG = "http://www.w3.org/2000/svg";
const WIDTH = 960, TOP = 44, MAP = 62, NAMES = 126;
const CHANCES = [236, 396], TRIES = [412, 602], GAPS = [612, 832], ANSWER = [848, 958];
const PAUSE = 200; // Milliseconds without a move, after which the verdicts are asked for.
const INK = "var(--ink)", FAINT = "var(--faint)", SHADE = "var(--shade)";

function add(parent, tag, attributes = {}, text) {
  const svg = tag === "svg" || parent.namespaceURI === SVG;
  const node = svg ? document.createElementNS(SVG, tag) : document.createElement(tag);
  set(node, attributes);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

function set(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
}

// Text that is cut to `most` characters, with the whole of it in a tooltip.
function write(parent, x, y, text, look = "", anchor = "start", most = 99) {
  const letters = [...text];
  const shown = letters.length > most ? letters.slice(0, most - 1).join("") + "…" : text;
  const node = add(parent, "text", { x, y, class: look, "text-anchor": anchor }, shown);
  if (shown !== text) add(node, "title", {}, text);
}

const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
const clamp = (x, low, high) => Math.min(Math.max(x, low), high);
const along = ([from, to], share) => from + (to - from) * share;
const percent = (p) => `${Math.round(100 * p)}%`;
const count = (n) => Math.round(n).toLocaleString("en");
const number = (x, digits = 2) =>
  (Math.abs(x) >= 1e5 ? x.toExponential(0) : String(+x.toPrecision(digits))).replace("-", "−");
const allowed = (view, s) => view.playable[s].flatMap((ok, a) => (ok ? [a] : []));
const rowHeight = (view) => Math.max(view.states.length > 8 ? 36 : 46, 9 * view.actions.length);
const middle = (view, s) => TOP + rowHeight(view) * (s + 0.5);

// Moves down the list bend to the right, and moves up it to the left.
function drawMap(layer, view, colours) {
  const moves = (view.truth ?? view).moves, longest = Math.max(view.states.length - 1, 1);
  const crowded = moves.flat(2).filter(Boolean).length > 80; // Then only those from here stand out.
  moves.forEach((rows, s) => rows.forEach((row, a) => row.forEach((p, t) => {
    if (!p || s === t) return;
    const opacity = crowded && s !== view.here ? 0.1 : 0.85;
    const side = Math.sign(t - s), x = MAP + 8 * side, from = middle(view, s), to = middle(view, t);
    const bend = side * (14 + 7 * a + (75 * (Math.abs(t - s) - 1)) / longest);
    const arc = add(layer, "path", {
      d: `M${x},${from} Q${x + bend},${(from + to) / 2} ${x},${to}`,
      fill: "none", stroke: colours[a], "stroke-width": 0.6 + 3.4 * p, opacity,
    });
    add(arc, "title", {}, `${view.actions[a]}: ${view.states[s]} to ${view.states[t]}, ${percent(p)}`);
    const tip = `M${x + bend / 2},${(from + to) / 2 + 5 * side} l-4,${-8 * side} h8 z`;
    if (p >= 0.1) add(layer, "path", { d: tip, fill: colours[a], opacity });
  })));
  view.states.forEach((name, s) => {
    const y = middle(view, s), rx = allowed(view, s).length ? 11 : 2;
    const node = { x: MAP - 11, y: y - 11, width: 22, height: 22, rx };
    const ended = s === view.ended && !view.truth;
    add(layer, "rect", { ...node, fill: ended ? FAINT : "var(--paper)", stroke: INK });
    write(layer, NAMES, y, name, s === view.here && !view.truth ? "strong" : "", "start", 12);
  });
}

function drawChances(layer, view, colours, s, row) {
  let done = 0;
  row.forEach((p, a) => {
    const x = along(CHANCES, done), width = along(CHANCES, (done += p)) - x, y = middle(view, s);
    add(layer, "rect", { x, y: y - 3, width: Math.max(width, 0), height: 13, fill: colours[a] });
    if (p > 0.17) write(layer, x + width / 2, y - 11, percent(p), "small faint", "middle");
  });
}

function drawTries(layer, view, colours, s) {
  const width = (TRIES[1] - TRIES[0]) / view.actions.length, y = middle(view, s);
  const most = Math.max(...view.visits.flat(), 1), { rewards } = view.truth ?? view;
  const unit = 10 ** (Math.round(Math.log10(Math.max(...rewards.flat().map(Math.abs)) || 1)) - 3);
  const zero = (x) => (Math.abs(x) < 5 * unit && width < 60 ? 0 : x); // Where digits have no room.
  for (const a of allowed(view, s)) {
    const x = TRIES[0] + a * width, tries = view.visits[s][a];
    const reward = rewards[s][a], length = Math.max(((width - 6) * tries) / most, 2);
    add(layer, "rect", { x, y: y + 12, width: length, height: 4, fill: colours[a] });
    write(layer, x, y - 9, count(tries), tries ? "strong" : "faint");
    if (reward === null) continue;
    const paid = number(zero(Math.round(reward / unit) * unit), width < 60 ? 2 : 3);
    write(layer, x, y + 5, width < 90 ? paid : `pays ${paid}`, "small faint");
  }
}

// One scale for all the gaps. It spans the estimates, and intervals that are not far wider.
function gapScale(view) {
  const gaps = view.gaps.flat().filter((gap) => gap[1] !== null);
  const truths = (view.truth?.gaps.flat() ?? []).filter((x) => x !== null);
  const core = [0, ...gaps.map((gap) => gap[0]), ...truths];
  const reach = 1.5 * (Math.max(...core) - Math.min(...core)) || 1;
  const all = [...core, ...gaps.flatMap((gap) => [Math.max(gap[1], -reach), Math.min(gap[2], reach)])];
  const high = Math.max(...all) || reach, low = Math.min(...all, -high / 4);
  return { low, high, x: (value) => along(GAPS, (clamp(value, low, high) - low) / (high - low)) };
}

function drawGaps(layer, view, colours, s, scale) {
  const rivals = allowed(view, s).filter((a) => a !== view.best[s]);
  rivals.forEach((a, lane) => {
    const y = middle(view, s) + (lane - (rivals.length - 1) / 2) * 10;
    const [gap, low, high, least] = view.gaps[s][a], group = add(layer, "g", { class: "gap" });
    const line = (from, to, height, look) =>
      add(group, "path", { d: `M${scale.x(from)},${height} H${scale.x(to)}`, ...look });
    let words = view.finite ? "unknown, since it depends on an untried action" : "unknown";
    if (low === null) line(-Infinity, Infinity, y, { stroke: colours[a], "stroke-dasharray": "2 5" });
    else {
      words = `${number(gap, 3)}, from ${number(low, 3)} to ${number(high, 3)}`;
      line(low, high, y, { stroke: colours[a], "stroke-width": 4 });
      const tested = view.verdicts && view.discounted;
      if (tested) line(least ?? -Infinity, gap, y + 4.5, { stroke: INK, "stroke-width": 0.8 });
      if (tested && !(least > 0)) // It often crosses 0 by too little to see.
        add(group, "rect", { x: scale.x(least ?? -Infinity) - 2, y: y + 2.5, width: 4, height: 4, fill: INK });
      add(group, "circle", { cx: scale.x(gap), cy: y, r: 4.5, fill: colours[a] });
    }
    add(group, "title", {}, `${view.actions[view.best[s]]} over ${view.actions[a]}: ${words}`);
    if (view.truth) {
      const d = `M${scale.x(view.truth.gaps[s][a]) - 4},${y - 4} l8,8 m0,-8 l-8,8`;
      add(layer, "path", { d, stroke: INK, "stroke-width": 2 });
    }
  });
}

function verdictOf(view, s) {
  const { truth } = view;
  if (truth && !truth.matters[s]) return "out of reach";
  if (truth?.endless[s]) return "✗ never ends";
  if (truth?.optimal[s][view.answer[s]]) return "✓ best";
  if (truth) return `✗ best: ${view.actions[truth.best[s]]}`;
  if (view.answer[s] !== view.best[s]) return "your own pick";
  return view.verdicts?.[s] ?? "…";
}

function drawEnding(layer, view, s) {
  const y = middle(view, s), now = s === view.ended && !view.truth;
  write(layer, CHANCES[0], y, "An episode ends here.", now ? "" : "faint");
  const words = `${count(view.endings[s])} so far${now ? ", one of them just now" : ""}`;
  write(layer, TRIES[0], y, now && view.endings[s] === 1 ? "1, just now" : words, now ? "strong" : "faint");
}

function drawBoard(layer, view, colours, dragged) {
  layer.replaceChildren();
  const scale = gapScale(view), height = rowHeight(view), bottom = TOP + height * view.states.length;
  const seen = view.truth ? "true" : "seen";
  for (const [x, first, second] of [
    [MAP - 36, "Moves", seen], [NAMES, "State", ""], [CHANCES[0], "Your chances", "for a walk: drag them"],
    [TRIES[0], "Tries", `and mean reward, ${seen}`],
    [GAPS[0], "Gap to each rival", view.truth ? "× is the truth" : "of the best-looking action"],
    [ANSWER[0], "Your answer", view.truth ? "" : "click to change"],
  ]) {
    write(layer, x, 14, first, "strong");
    write(layer, x, 31, second, "small faint");
  }
  view.states.forEach((_, s) => {
    const y = middle(view, s), here = s === view.here && !view.truth;
    const band = { x: NAMES - 8, y: y - height / 2, width: WIDTH - NAMES + 8, height };
    add(layer, "rect", { ...band, fill: here ? SHADE : "none", stroke: SHADE, "fill-opacity": 0.6 });
    if (!allowed(view, s).length) return drawEnding(layer, view, s);
    drawChances(layer, view, colours, s, dragged[s] ?? view.chances[s]);
    drawTries(layer, view, colours, s);
    drawGaps(layer, view, colours, s, scale);
    const verdict = verdictOf(view, s), sure = /^(settled|✓|✗)/.test(verdict), x = ANSWER[0];
    add(layer, "rect", { x, y: y - 15, width: 7, height: 30, fill: colours[view.answer[s]] });
    write(layer, x + 12, y - 7, view.actions[view.answer[s]], "", "start", 12);
    write(layer, x + 12, y + 8, verdict, `small ${sure ? "strong" : "faint"}`, "start", 16);
  });
  add(layer, "path", { d: `M${scale.x(0)},${TOP} V${bottom}`, stroke: FAINT });
  write(layer, scale.x(0), bottom + 10, "0", "small faint", "middle");
  if (view.truth || view.gaps.flat().some((gap) => gap[1] !== null))
    write(layer, GAPS[1], bottom + 10, number(scale.high), "small faint", "end");
  drawMap(layer, view, colours);
}

// Each player's score, over where their steps went.
function drawRace(svg, view, colours) {
  svg.replaceChildren();
  const { players } = view.truth, height = view.states.length > 8 ? 16 : 22;
  const most = Math.max(...players.flatMap((player) => player.visits.map(sum)), 1);
  set(svg, { viewBox: `0 0 ${WIDTH} ${72 + height * view.states.length}` });
  write(svg, 4, 52, "Steps spent in", "small faint");
  view.states.forEach((name, s) => write(svg, 4, 74 + height * s, name, "small", "start", 16));
  players.forEach(({ name, runs, right, range, regret, visits }, column) => {
    const left = NAMES + 280 * column, you = name === "you";
    const title = you ? "You" : name === "coin" ? "A coin" : name;
    const score = you ? (right ? "right" : "wrong") : `right in ${percent(right)}`;
    write(svg, left, 16, `${title}: ${score}`, "strong");
    const detail = you ? `in one run of ${count(view.spent)} steps` : `${range.map(percent).join(" to ")}, from ${runs} runs`;
    write(svg, left, 34, `${detail}; regret ${regret === null ? "infinite" : number(regret)}`, "small faint");
    visits.forEach((row, s) => {
      let x = left;
      row.forEach((tries, a) => {
        const width = (215 * tries) / most, y = 74 + height * (s - 0.38);
        add(svg, "rect", { x, y, width, height: 0.76 * height, fill: colours[a] });
        x += width;
      });
      if (allowed(view, s).length) write(svg, x + 4, 74 + height * s, count(sum(row)), "small faint");
    });
  });
}

// A handle lies between two neighbouring actions, and trades their chances.
function makeHandles(svg, current, dragged, redraw, send) {
  const layer = add(svg, "g"), updates = [];
  current().states.forEach((state, s) => {
    const actions = allowed(current(), s), names = current().actions, y = middle(current(), s);
    const row = () => dragged[s] ?? current().chances[s];
    actions.slice(0, -1).forEach((a, i) => {
      const b = actions[i + 1], place = () => sum(row().slice(0, b));
      const handle = add(layer, "rect", {
        class: "handle", y: y - 7, width: 10, height: 21, rx: 3, tabindex: 0, role: "slider",
        "aria-label": `${state}: ${names[a]} against ${names[b]}`, "aria-valuemin": 0, "aria-valuemax": 100,
      });
      const moveTo = (share) => {
        const next = [...row()], both = next[a] + next[b];
        next[a] = clamp(Math.round(100 * share) / 100 - sum(next.slice(0, a)), 0, both);
        if (next[a] < 1e-9 || next[a] > both - 1e-9) next[a] = next[a] < 1e-9 ? 0 : both;
        next[b] = both - next[a];
        dragged[s] = next;
        redraw();
      };
      handle.onpointerdown = (event) => handle.setPointerCapture(event.pointerId);
      handle.onpointermove = (event) => {
        if (!handle.hasPointerCapture(event.pointerId)) return;
        const { x } = new DOMPoint(event.clientX, 0).matrixTransform(svg.getScreenCTM().inverse());
        moveTo((x - CHANCES[0]) / (CHANCES[1] - CHANCES[0]));
      };
      handle.onlostpointercapture = () => send("set_chances", s, row());
      handle.onkeydown = (event) => {
        const change = { ArrowLeft: -0.05, ArrowDown: -0.05, ArrowRight: 0.05, ArrowUp: 0.05, Home: -1, End: 1 };
        if (!(event.key in change)) return;
        event.preventDefault();
        moveTo(place() + change[event.key]);
        send("set_chances", s, row());
      };
      updates.push(() => {
        // Handles that meet stand side by side, so that each can be picked up.
        const crowd = actions.slice(0, -1).filter((c) => Math.abs(sum(row().slice(0, c + 1)) - place()) < 0.03);
        const x = along(CHANCES, place()) - 5 + 10 * (crowd.indexOf(a) - (crowd.length - 1) / 2);
        const words = `${names[a]} ${percent(row()[a])}, ${names[b]} ${percent(row()[b])}`;
        set(handle, { x, "aria-valuenow": Math.round(100 * place()), "aria-valuetext": words });
      });
    });
    if (actions.length < 2) return;
    const pick = add(layer, "rect", {
      class: "pick", x: ANSWER[0], y: y - 15, width: ANSWER[1] - ANSWER[0], height: 31, rx: 3,
      tabindex: 0, role: "button",
    });
    pick.onclick = () => send("pick", s);
    pick.onkeydown = (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      send("pick", s);
    };
    updates.push(() => {
      const view = current();
      set(pick, { "aria-label": `Answer in ${state}: ${names[view.answer[s]]}, ${verdictOf(view, s)}` });
    });
  });
  return () => {
    layer.style.display = current().truth ? "none" : "";
    updates.forEach((update) => update());
  };
}

function render({ model, el }) {
  const current = () => model.get("view"), colours = model.get("colours"), first = current();
  const dragged = {}; // The chances as this page has set them, which Python may not have yet.
  const keys = {};
  let timer;
  const send = (move, ...values) => {
    clearTimeout(timer);
    model.send({ move, arguments: values });
  };
  // The attribute stops JupyterLab from taking a key such as 1 for a command of its own.
  const root = add(el, "div", {
    class: "qocba-play tex2jax_ignore mathjax_ignore", tabindex: 0, role: "group",
    "aria-label": "Be the explorer", "data-lm-suppress-shortcuts": "true",
  });
  const bar = add(root, "div", { class: "bar" });
  const button = (text, key, act, look = "") => {
    const node = add(bar, "button", { class: look, "aria-keyshortcuts": key }, text);
    add(node, "kbd", { "aria-hidden": "true" }, key.toUpperCase());
    return (keys[key] = Object.assign(node, { onclick: act }));
  };
  add(bar, "span", {}, "Step");
  const steppers = first.actions.map((name, a) => {
    const node = button([...name].slice(0, 24).join(""), String(a + 1), () => send("step", a), "action");
    node.style.borderLeftColor = colours[a];
    return node;
  });
  add(bar, "span", {}, "or walk");
  const batch = Math.ceil(first.budget / 10);
  const walkers = [
    button(`${count(batch)} steps`, "w", () => send("walk", batch)),
    button("the rest", "r", () => send("walk", first.budget)),
  ];
  const left = add(bar, "span", { class: "left" });
  const meter = add(bar, "progress", { max: first.budget, "aria-label": "Steps spent" });
  const episodes = add(bar, "span", { class: "episodes" });
  episodes.hidden = !first.endings;
  const end = button("Commit", "c", () => send(current().truth ? "restart" : "commit"), "end");
  const news = add(root, "p", { class: "news", role: "status" });
  const svg = add(root, "svg", {
    class: "board", viewBox: `0 0 ${WIDTH} ${TOP + rowHeight(first) * first.states.length + 20}`,
  });
  const board = add(svg, "g"), token = add(svg, "circle", { class: "token", cx: MAP, r: 7 });
  const race = add(root, "svg", { class: "race", role: "img", "aria-label": "Scores, and where the steps went" });
  const caveat = add(root, "p", { class: "caveat" },
    "Your steps so far show a loop that pays, or one with no way out. So there are no intervals " +
    "for now, and the answers are those for a discount just below 1.");
  const testing = first.discounted
    ? "A state is settled when its thin lines, from a stricter test, stay clear of 0. That " +
      "test allows for one look, and not for stopping at the first good news."
    : "At discount 1 there is no stricter test, so no state is ever called settled.";
  add(root, "p", { class: "help" },
    "A thick bar, in the rival's colour, is the large-sample 95% interval, which can be too narrow on " +
    `few tries. ${testing} Dotted means unknown. ` +
    "Keys work once the game has the focus: Tab moves on, arrows move a handle, and Esc leaves.");

  const placeHandles = makeHandles(svg, current, dragged, () => draw(), send);
  function draw() {
    const view = current(), open = !view.truth && view.spent < view.budget;
    drawBoard(board, view, colours, dragged);
    if (view.truth && svg.contains(document.activeElement)) root.focus(); // Its handles vanish.
    placeHandles();
    token.style.transform = `translateY(${middle(view, view.here)}px)`;
    token.style.display = view.truth ? "none" : "";
    race.style.display = view.truth ? "" : "none";
    if (view.truth) drawRace(race, view, colours);
    steppers.forEach((node, a) => set(node, { "aria-disabled": !(open && view.playable[view.here][a]) }));
    walkers.forEach((node) => set(node, { "aria-disabled": !open }));
    end.firstChild.textContent = view.truth ? "Play again" : "Commit";
    left.textContent = `${count(view.budget - view.spent)} of ${count(view.budget)} left`;
    meter.value = view.spent;
    const ended = sum(view.endings ?? []);
    episodes.textContent = `${count(ended)} episode${ended === 1 ? "" : "s"} ended`;
    caveat.hidden = view.finite || !!view.truth;
    if (news.textContent !== view.news) news.textContent = view.news;
  }
  function update() {
    draw();
    clearTimeout(timer);
    if (!current().verdicts) timer = setTimeout(() => send("examine"), PAUSE);
    else if (current().truth?.racing) timer = setTimeout(() => send("race", 5), 0);
  }
  root.onkeydown = (event) => {
    if (event.key === "Escape") return root.closest(".jp-Cell")?.focus();
    if (event.defaultPrevented || event.ctrlKey || event.metaKey || event.altKey) return;
    const arrows = first.actions.length === 2 ? { ArrowLeft: "1", ArrowRight: "2" } : {};
    const node = keys[arrows[event.key] ?? event.key.toLowerCase()];
    if (!node || (event.repeat && node === end)) return;
    event.preventDefault();
    node.click();
  };
  model.on("change:view", update);
  update();
  return () => {
    clearTimeout(timer);
    model.off("change:view", update);
  };
}

export default { render };
