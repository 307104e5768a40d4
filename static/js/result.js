// Sorting, searching and copying on a result. The report holds this script too.

const byName = new Intl.Collator("en", { numeric: true }).compare;
const element = (tag, properties) => Object.assign(document.createElement(tag), properties);

function sortBy(table, heading) {
  const ascending = heading.getAttribute("aria-sort") !== "ascending";
  table.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
  const isText = heading.cellIndex === 0 || heading.classList.contains("words");
  const keyed = [...table.tBodies[0].rows].map((row) => {
    const cell = row.cells[heading.cellIndex];
    return { row, key: isText ? cell.textContent : cell.dataset.value };
  });
  const compare = isText ? byName : (a, b) => a - b;
  // Rows without a value go last in both directions.
  keyed.sort((a, b) => !a.key - !b.key || (ascending ? 1 : -1) * compare(a.key, b.key) || 0);
  table.tBodies[0].replaceChildren();
  table.tBodies[0].append(...keyed.map(({ row }) => row));
}

function filter(table, search) {
  const wanted = search.querySelector("input").value.trim().toLowerCase();
  const rows = [...table.tBodies[0].rows];
  for (const row of rows) {
    const words = `${row.cells[0].textContent}\n${row.cells[1].textContent}`;
    row.hidden = !words.toLowerCase().includes(wanted);
  }
  const shown = rows.filter((row) => !row.hidden).length;
  search.querySelector("[role=status]").textContent = `${shown} of ${rows.length}`;
  // The search box is not printed, so the caption has to say that rows are missing.
  const remark = `: only the ${shown} of ${rows.length} rows that hold “${wanted}”`;
  table.caption.querySelector(".print-only").textContent = shown < rows.length ? remark : "";
}

for (const holder of document.querySelectorAll(".sortable")) {
  const table = holder.querySelector("table");
  for (const heading of table.tHead.rows[0].cells) {
    const button = element("button", { className: "sort screen-only" });
    // Chromium repeats a table's headings on each printed page, but not the buttons in them.
    const printed = element("span", { className: "print-only", textContent: heading.textContent });
    button.append(...heading.childNodes);
    button.addEventListener("click", () => sortBy(table, heading));
    heading.append(button, printed);
  }
  table.caption.append(element("span", { className: "print-only" }));
  const search = holder.querySelector(".search");
  filter(table, search);
  search.hidden = false;
  search.addEventListener("input", () => filter(table, search));
}

async function copy(button) {
  const source = document.getElementById(button.dataset.copy);
  const label = button.firstChild;
  try {
    await navigator.clipboard.writeText(source.textContent);
    label.textContent = "Copied";
  } catch {
    // Only HTTPS and localhost have the clipboard.
    getSelection().selectAllChildren(source);
    label.textContent = "Selected";
  }
  setTimeout(() => (label.textContent = "Copy"), 2000);
}

for (const button of document.querySelectorAll("[data-copy]")) {
  button.hidden = false;
  button.addEventListener("click", () => copy(button));
}

// Behind a proxy, only the browser is sure of the site's address.
for (const command of document.querySelectorAll("[data-origin]")) {
  command.textContent = command.textContent.replace(command.dataset.origin, location.origin);
}

// Older browsers unfold nothing by themselves, for a link or for print.
function unfoldTo(hash) {
  document.getElementById(hash.slice(1))?.closest("details")?.setAttribute("open", "");
}
unfoldTo(location.hash);
for (const link of document.querySelectorAll("a[href^='#']")) {
  link.addEventListener("click", () => unfoldTo(link.hash));
}
addEventListener("beforeprint", () => {
  const folded = document.querySelectorAll("details:not([open])");
  const show = (open) => folded.forEach((each) => (each.open = open));
  show(true);
  addEventListener("afterprint", () => show(false), { once: true });
});

// Tells what is under the pointer or the keyboard's focus. The SVG lists its spots, as
// core/report/images.py describes.
async function explore(figure) {
  const [region, image] = [figure.querySelector(".scroll"), figure.querySelector("img")];
  await image.decode();
  const svg = new DOMParser().parseFromString(await spotsOf(image), "image/svg+xml");
  const spots = JSON.parse(svg.documentElement.textContent);
  const hint = "Point at the figure, or give it the focus and use the arrow keys.";
  const told = element("span", { role: "status", textContent: hint });
  // The longest text lies unseen under the one shown, so that the readout keeps its height.
  // Otherwise the controls below would move between the press and the release of a click.
  const texts = spots.map(([text]) => text);
  const longest = texts.reduce((a, b) => (b.length > a.length ? b : a), hint);
  const readout = element("p", { className: "readout" });
  readout.append(told, element("span", { className: "sizer", textContent: `${longest} 0000` }));
  const mark = element("span", { className: "spot", hidden: true });
  let current = -1;

  function show(index) {
    if (index === current) return;
    current = index;
    const [text, x, y] = spots[index];
    told.textContent = text;
    mark.hidden = false;
    mark.classList.toggle("point", y !== null);
    Object.assign(mark.style, { left: `${x * image.width}px`, top: `${(y ?? 0) * image.height}px` });
  }

  function point({ offsetX, offsetY }) {
    const distances = spots.map(([, x, y, left = x, right = x]) => {
      const aside = Math.max(left * image.width - offsetX, 0, offsetX - right * image.width);
      return Math.hypot(aside, y === null ? 0 : y * image.height - offsetY);
    });
    show(distances.indexOf(distances.reduce((a, b) => Math.min(a, b))));
  }

  function step(event) {
    const last = spots.length - 1;
    const stride = Math.ceil(spots.length / 20);
    const index = {
      ArrowRight: current + 1, ArrowDown: current + 1, ArrowLeft: current - 1, ArrowUp: current - 1,
      PageDown: current + stride, PageUp: current - stride, Home: 0, End: last,
    }[event.key];
    if (index === undefined || event.altKey || event.metaKey) return;
    event.preventDefault();
    show(Math.max(0, Math.min(index, last)));
    region.scrollLeft = mark.offsetLeft - region.clientWidth / 2;
  }

  region.append(mark);
  region.after(readout);
  image.addEventListener("pointermove", point);
  image.addEventListener("pointerdown", point);
  region.addEventListener("keydown", step);
  region.addEventListener("focus", () => show(Math.max(current, 0)));
}

// Only this element is parsed, because the page's policy forbids the styles in the rest.
async function spotsOf(image) {
  const svg = await (await fetch(image.src)).text();
  return svg.match(/<metadata id="spots">.*<\/metadata>/)[0];
}

// A figure that fails to load, or was drawn by an earlier release, stays a picture.
for (const figure of document.querySelectorAll("[data-spots]")) explore(figure).catch(() => {});
