// The browser's own list of its jobs. The server keeps no such list.

const KEY = `dinucfit.jobs:${document.body.dataset.home}`;
const MOST_JOBS = 30;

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
    localStorage.setItem(KEY, JSON.stringify(jobs.slice(0, MOST_JOBS)));
  } catch {
    // Storage is off or full; the site works without it.
  }
}

const without = (address) => load().filter((job) => job.address !== address);

function listItem(job) {
  const link = Object.assign(document.createElement("a"), {
    href: job.address,
    textContent: job.title,
    title: job.title,
  });
  const time = Object.assign(document.createElement("time"), { dateTime: job.created });
  const format = { month: "short", day: "numeric", hour: "numeric", minute: "2-digit" };
  time.textContent = new Date(job.created).toLocaleString("en", format);
  const item = document.createElement("li");
  item.append(link, time);
  return item;
}

function showList(section) {
  const { compare } = section.dataset;
  const jobs = without(compare);
  if (compare) for (const job of jobs) job.address = `?other=${job.address.split("/").pop()}`;
  section.querySelector("ul").replaceChildren(...jobs.map(listItem));
  section.hidden = jobs.length === 0;
}

const job = document.getElementById("job");
if (job) {
  save([{ ...job.dataset }, ...without(job.dataset.address)]);
  const forget = () => save(without(job.dataset.address));
  document.getElementById("delete").addEventListener("submit", forget);
}
if (document.getElementById("gone")) save(without(location.pathname));

const recent = document.getElementById("recent");
if (recent) {
  showList(recent);
  addEventListener("pageshow", () => showList(recent));
  recent.querySelector("button")?.addEventListener("click", () => {
    save([]);
    showList(recent);
  });
}
