// Sorting, searching and copying on a result. The report holds this script too.

const byName = new Intl.Collator("en", { numeric: true }).compare;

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
}

for (const holder of document.querySelectorAll(".sortable")) {
  const table = holder.querySelector("table");
  for (const heading of table.tHead.rows[0].cells) {
    const button = Object.assign(document.createElement("button"), { className: "sort" });
    button.append(...heading.childNodes);
    button.addEventListener("click", () => sortBy(table, heading));
    heading.append(button);
  }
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
