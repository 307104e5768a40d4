// The browser's own list of its jobs. The server keeps no such list, so for many users this one
// holds the only key to a job. An entry stays until its job has expired or is known to be gone.

const KEY = `dinucfit.jobs:${document.body.dataset.home}`;

function load() {
  try {
    return JSON.parse(localStorage.getItem(KEY)).filter((job) => new Date(job.expires) > new Date());
  } catch {
    return [];
  }
}

function save(jobs) {
  jobs.sort((a, b) => new Date(b.created) - new Date(a.created));
  try {
    localStorage.setItem(KEY, JSON.stringify(jobs));
  } catch {
    // Storage is off or full; the site works without it.
  }
}

const idOf = (address) => address.match(/[0-9a-f]{32}/)?.[0];
const without = (ids) => load().filter((job) => !ids.includes(idOf(job.address)));

function element(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

function listItem(job) {
  const format = { month: "short", day: "numeric", hour: "numeric", minute: "2-digit" };
  const moment = new Date(job.created).toLocaleString("en", format);
  const item = document.createElement("li");
  item.append(
    element("a", { href: job.address, textContent: job.title, title: job.title }),
    element("time", { dateTime: job.created, textContent: moment }),
  );
  if (job.state || job.detail) {
    const note = element("span", { className: "hint", title: job.detail });
    if (job.state) note.append(element("strong", { textContent: job.state }), job.detail ? " · " : "");
    note.append(job.detail);
    item.append(note);
  }
  return item;
}

function showList(section) {
  const { compare } = section.dataset;
  let jobs = load();
  if (compare) {
    // Only a job with a result has no state.
    jobs = without([idOf(compare)]).filter((job) => !job.state);
    for (const job of jobs) job.address = `?other=${idOf(job.address)}`;
  }
  section.querySelector("ul").replaceChildren(...jobs.map(listItem));
  section.hidden = jobs.length === 0;
}

const job = document.getElementById("job");
if (job) save([{ ...job.dataset }, ...without([idOf(job.dataset.address)])]);
if (document.getElementById("gone")) save(without([idOf(location.pathname)]));
const deleted = document.getElementById("deleted");
if (deleted) save(without(deleted.dataset.jobs.split(" ")));

const recent = document.getElementById("recent");
if (recent) {
  showList(recent);
  addEventListener("pageshow", () => showList(recent));
  recent.querySelector("button")?.addEventListener("click", () => {
    const question =
      "Clear the list? The jobs stay on the server until they expire, but without their addresses " +
      "you can neither open nor delete them.";
    if (!confirm(question)) return;
    save([]);
    showList(recent);
  });
}
