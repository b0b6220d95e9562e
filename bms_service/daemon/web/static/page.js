// Polls the daemon and keeps one card for each battery.

import { showCard } from "./card.js";
import { chosen, instance, mark, onChoice, write } from "./dom.js";
import { duration } from "./format.js";

const POLL_MS = 2000;
const PATIENCE_MS = 6000;

const cards = new Map();
let layout = "";
let latest = null;
let answeredAtMs = performance.now();
let lost = false;

async function ask(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  return response.json();
}

async function fetchDetails(card) {
  if (!card.root.open) return;
  card.details = await ask(`battery.json?${new URLSearchParams({ name: card.key, span: chosen(card.spans) })}`);
}

// A bank's packs stand folded beneath it.
function arrange(batteries) {
  const wanted = JSON.stringify(batteries.map(({ name, packs }) => [name, packs]));
  if (wanted === layout) return;
  layout = wanted;
  cards.clear();
  const members = new Set(batteries.flatMap(({ packs }) => packs ?? []));
  for (const { name } of batteries) {
    const card = { ...instance("battery"), key: name, details: null };
    const refresh = () => fetchDetails(card).then(show, show);
    card.root.open = !members.has(name);
    card.root.classList.toggle("member", members.has(name));
    card.root.addEventListener("toggle", refresh);
    card["cell-details"].addEventListener("toggle", show);
    onChoice(card.spans, refresh);
    onChoice(card.quantities, show);
    cards.set(name, card);
  }
  document.getElementById("batteries").replaceChildren(...[...cards.values()].map((card) => card.root));
}

function show() {
  const silence = duration((performance.now() - answeredAtMs) / 1000);
  const notice = `Stale: the daemon has not answered for ${silence}. Nothing here is current.`;
  mark(document.getElementById("lost"), lost ? notice : "", "bad");
  document.body.classList.toggle("lost", lost);
  if (!latest) return;
  const [broker, tone] = latest.mqtt_connected ? ["Broker connected", "good"] : ["Broker unreachable", "bad"];
  mark(document.getElementById("broker"), lost || !latest.ready ? "" : broker, tone);
  mark(document.getElementById("problems"), lost ? "" : latest.problems.join("\n"), "bad");
  write(document.getElementById("gateway"), latest.prefix);
  const service = { ...latest, lost };
  for (const battery of latest.batteries) showCard(cards.get(battery.name), battery, service);
}

async function poll() {
  if (!document.hidden || !latest) {
    try {
      const answer = await ask("page.json");
      arrange(answer.batteries);
      latest = answer;
      for (const card of cards.values()) await fetchDetails(card);
      answeredAtMs = performance.now();
      lost = false;
    } catch {
      lost = true;
    }
  }
  setTimeout(poll, POLL_MS);
  show();
}

addEventListener("resize", show);
poll();
