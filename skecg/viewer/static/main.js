// Start the page. The server holds the marks and makes every edit; the page draws and asks.

import { get } from "./api.js";
import { drawBeat } from "./beat.js";
import { drawCloseUp, paper as closeUp } from "./closeup.js";
import { drawControls, drawStopped, listenToControls } from "./controls.js";
import { byId } from "./dom.js";
import { drawOverview, listenToOverview } from "./overview.js";
import { listenToPaper, listenToStrip } from "./pointer.js";
import { enqueue, follow, look } from "./session.js";
import { onChange, set, state } from "./state.js";
import { drawStrip, paper as strip } from "./strip.js";

/** Of more leads than this, the page first shows a rhythm strip's usual three. */
const MOST_LEADS_AT_FIRST = 3;
const RHYTHM_LEADS = ["v1", "v5"];

/** The place and the leads in the address, so that reloading keeps them, or else the usual ones. */
function firstView({ leads, usual_lead }) {
  const kept = new URLSearchParams(location.hash.slice(1));
  const all = leads.map((_, lead) => lead);
  const keptLeads = all.filter((lead) => kept.get("leads")?.split(" ").includes(String(lead)));
  const isUsual = (lead) =>
    lead === usual_lead || RHYTHM_LEADS.includes(leads[lead].name.toLowerCase());
  const usual = all.length <= MOST_LEADS_AT_FIRST ? all : all.filter(isUsual);
  return { start: Number(kept.get("start")) || 0, leads: keptLeads.length ? keptLeads : usual };
}

function followSize() {
  let width = byId("paper").clientWidth;
  const redraw = () => {
    if (width === byId("paper").clientWidth) return set();
    width = byId("paper").clientWidth;
    look();
  };
  // After the frame, since drawing may bring a scroll bar and so change the size again.
  new ResizeObserver(() => requestAnimationFrame(redraw)).observe(byId("scroller"));
}

enqueue(async () => {
  const [recording, status] = await Promise.all([get("recording"), get("status")]);
  Object.assign(state, { recording, status, view: { ...state.view, ...firstView(recording) } });
  listenToControls();
  listenToOverview();
  listenToStrip(strip);
  listenToPaper(closeUp);
  [drawControls, drawOverview, drawStrip, drawCloseUp, drawBeat, drawStopped].forEach(onChange);
  set();
  followSize();
  follow();
});
