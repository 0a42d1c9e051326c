// Starts the page, and draws it again at each answer, each change of the address and each second.

import { setWorkerTime } from "./clock.js";
import { showFigures } from "./figures.js";
import { funnelAlerts, showFunnel } from "./funnel.js";
import { remember } from "./growth.js";
import { showHealth } from "./health.js";
import { showRequest } from "./request.js";
import { showRequests } from "./requests.js";
import { showRules } from "./rules.js";
import { Source } from "./source.js";
import { showWorkers, workerAlerts } from "./workers.js";

const TICK_MS = 1000;

const overview = new Source((answer) => {
  if (answer) {
    setWorkerTime(answer.now_ms);
    remember(answer);
  }
  show();
});

function show() {
  showHealth(overview, overview.data ? [...workerAlerts(overview.data), ...funnelAlerts(overview.data)] : []);
  showFigures(overview);
  showFunnel(overview);
  showRules(overview);
  showWorkers(overview);
  showRequests();
  showRequest();
}

overview.follow("api/funnel");
addEventListener("viewchange", show);
// A hidden tab's timers are slowed to one a minute.
document.addEventListener("visibilitychange", () => document.hidden || overview.ask());
setInterval(show, TICK_MS);
show();
