// Forms that upload: files that gather over several picks and drops, the upload's progress, and
// errors that leave the chosen files in place.

const picker = document.getElementById("file");
const drop = document.getElementById("drop");
const pickedList = document.getElementById("picked");
const fileNames = document.getElementById("file-names");
// The rows of the files that the job has already, by name.
const stored = new Map([...document.querySelectorAll("#job-files li")].map((row) => [row.dataset.name, row]));
let picked = [];

function element(tag, className, textContent) {
  return Object.assign(document.createElement(tag), { className, textContent });
}

// Errors

function showError(form, name, message) {
  const input = [...form.elements].find((each) => each.name === name && each.type !== "hidden");
  const own = input && document.getElementById(`${input.id || input.name}-error`);
  const place = own ?? [...form.querySelectorAll(".field-error")].at(-1);
  Object.assign(place, { hidden: false, textContent: message.replaceAll("`", "") });
  if (!own) return place.scrollIntoView({ block: "nearest" });
  input.setAttribute("aria-invalid", "true");
  for (const fold of form.querySelectorAll("details")) fold.open ||= fold.contains(input);
  input.focus();
}

function clearErrors(form) {
  for (const place of form.querySelectorAll(".field-error")) {
    Object.assign(place, { hidden: true, textContent: "" });
  }
  for (const input of form.querySelectorAll("[aria-invalid]")) input.removeAttribute("aria-invalid");
}

// Gathering files

function sizeInWords(bytes) {
  const [unit, factor] = [["GB", 1e9], ["MB", 1e6], ["kB", 1e3], ["bytes", 1]].find(
    ([, least]) => Math.max(bytes, 1) >= least,
  );
  return `${Number((bytes / factor).toPrecision(4))} ${unit}`;
}

// The name that the server will give each file: the second out.align is out-2.align.
function distinctNames(files) {
  const names = [];
  for (const file of files) {
    let name = file.name;
    for (let number = 2; names.includes(name); number++) name = file.name.replace(/\.|$/, `-${number}$&`);
    names.push(name);
  }
  return names;
}

function pickedRow(file, name) {
  const remove = Object.assign(element("button", "link", "Remove"), { type: "button" });
  remove.append(element("span", "unseen", ` ${name}`));
  remove.addEventListener("click", () => {
    setPicked(picked.filter((each) => each !== file));
    picker.focus();
  });
  const row = document.createElement("li");
  row.append(element("span", "name", name), element("span", "hint size", sizeInWords(file.size)), remove);
  if (stored.size) row.append(element("span", "hint role", stored.has(name) ? "Replaces the file of this name" : "New"));
  return row;
}

function setPicked(files) {
  picked = files;
  const transfer = new DataTransfer();
  for (const file of files) transfer.items.add(file);
  picker.files = transfer.files;
  const names = distinctNames(files);
  pickedList.replaceChildren(...files.map((file, index) => pickedRow(file, names[index])));
  pickedList.hidden = files.length === 0;
  for (const [name, row] of stored) row.classList.toggle("replaced", names.includes(name));
  fileNames.replaceChildren(...[...new Set([...stored.keys(), ...names])].map((name) => new Option("", name)));
}

function gather(files) {
  const isSame = (a, b) => a.name === b.name && a.size === b.size && a.lastModified === b.lastModified;
  setPicked([...picked, ...files.filter((file) => !picked.some((each) => isSame(each, file)))]);
}

picker.addEventListener("change", () => {
  clearErrors(picker.form);
  gather([...picker.files]);
});
// Going back to the page, a browser may fill the picker again.
addEventListener("pageshow", () => gather([...picker.files]));
gather([...picker.files]);

const holdsFiles = (event) => event.dataTransfer.types.includes("Files");

// The whole page takes a drop, because a near miss would otherwise open the file in the tab.
addEventListener("dragover", (event) => {
  if (!holdsFiles(event)) return;
  event.preventDefault();
  drop.classList.add("over");
});
addEventListener("dragleave", () => drop.classList.remove("over"));
addEventListener("drop", (event) => {
  drop.classList.remove("over");
  // A picker for one file, such as the library, takes its own drops.
  if (!holdsFiles(event) || event.target.matches?.("[type=file]:not([multiple])")) return;
  event.preventDefault();
  clearErrors(picker.form);
  const items = [...event.dataTransfer.items].filter((item) => item.kind === "file");
  const files = items.filter((item) => !item.webkitGetAsEntry()?.isDirectory);
  gather(files.map((item) => item.getAsFile()));
  if (files.length < items.length) {
    showError(picker.form, "file", "A folder cannot be sent. Drop the files in it, or a ZIP of it.");
  }
  drop.scrollIntoView({ block: "nearest" });
});

// Sending

function setSending(form, request) {
  for (const button of form.querySelectorAll("button:not([type=button])")) button.disabled = Boolean(request);
  for (const sending of form.querySelectorAll(".sending")) {
    sending.hidden = !request;
    sending.querySelector("button").onclick = () => request.abort();
  }
}

function showProgress(form, share) {
  for (const sending of form.querySelectorAll(".sending")) {
    sending.querySelector("progress").value = share;
    sending.querySelector("span").textContent = `${Math.floor(100 * share)}% sent`;
  }
}

function finish(form, request) {
  const answer = request.response ?? {};
  if (answer.page) return location.assign(answer.page);
  setSending(form, null);
  const end = request.status ? `was refused (HTTP ${request.status})` : "broke off";
  showError(form, answer.option, answer.message ?? `The upload ${end}. Try again.`);
}

function send(form) {
  clearErrors(form);
  const data = new FormData(form);
  if (!stored.size && picked.length && data.get("text")?.trim()) {
    return showError(form, "text", "You have also chosen a file. Remove it, or clear this text.");
  }
  const bytes = [...data.values()].reduce((sum, value) => sum + (value.size ?? 0), 0);
  if (bytes > Number(form.dataset.maxBytes)) {
    return showError(
      form,
      "file",
      `That is over this server's limit of ${form.dataset.maxWords}. Compress it, or run ` +
        "“dinucfit analyze FILE --server URL”, which counts on your machine and sends only the counts.",
    );
  }
  const request = new XMLHttpRequest();
  request.open("POST", form.action);
  request.setRequestHeader("Accept", "application/json");
  request.responseType = "json";
  request.upload.onprogress = ({ loaded, total }) => showProgress(form, total ? loaded / total : 0);
  request.onload = request.onerror = () => finish(form, request);
  request.onabort = () => setSending(form, null);
  showProgress(form, 0);
  setSending(form, request);
  request.send(data);
}

for (const form of document.querySelectorAll("form[data-upload]")) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    send(form);
  });
  addEventListener("pageshow", ({ persisted }) => persisted && setSending(form, null));
}
