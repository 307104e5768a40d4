// Follows a job until it is done. Without this script, the page reloads itself.

const card = document.getElementById("progress");
const stage = document.getElementById("stage");
const LONGEST_WAIT_MS = 2000;

function showTime(element, moment) {
  element.dateTime = moment;
  const format = { dateStyle: "medium", timeStyle: "medium" };
  element.textContent = new Date(moment).toLocaleString("en", format);
}

function showStage(text) {
  // A screen reader speaks at every change, even to the same words.
  if (stage.textContent !== text) stage.textContent = text;
}

function show(progress) {
  showStage(progress.stage);
  card.querySelector("progress").value = progress.fraction;
  document.getElementById("share").textContent = `${Math.floor(100 * progress.fraction)}%`;
  const queue = document.getElementById("queue");
  queue.hidden = !progress.queue_position;
  queue.querySelector("dd").textContent = progress.queue_position;
  showTime(document.getElementById("updated"), progress.updated_at);
}

let leaving = false;
addEventListener("submit", () => (leaving = true));
addEventListener("pageshow", () => (leaving = false));

async function poll(wait) {
  try {
    const response = await fetch(card.dataset.api, { signal: AbortSignal.timeout(15000) });
    const job = await response.json();
    const ended = job.done || [404, 410].includes(response.status);
    // A reload would break off a cancel or a delete that is on its way.
    if (ended && !leaving) return location.reload();
    if (!ended) show(job.progress);
  } catch {
    showStage("The server does not answer. Trying again; the job is not lost.");
  }
  setTimeout(poll, wait, Math.min(wait * 1.1, LONGEST_WAIT_MS));
}

for (const time of card.querySelectorAll("time")) showTime(time, time.dateTime);
poll(200);
