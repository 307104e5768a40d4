// Drag and drop, the upload's progress, and errors that leave the chosen files in place.

const form = document.getElementById("upload");
const fileInput = document.getElementById("file");
const drop = document.getElementById("drop");
const sending = document.getElementById("sending");
let request;

function showError(name, message) {
  const field = name && form.contains(document.getElementById(`${name}-error`)) ? name : "form";
  const place = document.getElementById(`${field}-error`);
  place.textContent = message.replace(`Option ${field}: `, "").replaceAll("`", "");
  place.hidden = false;
  const input = document.getElementById(field);
  if (!input) return;
  input.setAttribute("aria-invalid", "true");
  for (const fold of form.querySelectorAll("details")) fold.open ||= fold.contains(input);
  input.focus();
}

function clearErrors() {
  for (const place of form.querySelectorAll(".field-error")) {
    Object.assign(place, { hidden: true, textContent: "" });
  }
  for (const input of form.querySelectorAll("[aria-invalid]")) input.removeAttribute("aria-invalid");
}

function setSending(active) {
  sending.hidden = !active;
  document.getElementById("terms").hidden = active;
  document.getElementById("analyze").disabled = active;
}

function showProgress(share) {
  sending.querySelector("progress").value = share;
  sending.querySelector("span").textContent = `${Math.floor(100 * share)}% sent`;
}

function finish() {
  if (request.status === 202) {
    location.assign(`${document.body.dataset.home}jobs/${request.response.id}`);
    return;
  }
  setSending(false);
  const answer = request.status ? `was refused (HTTP ${request.status})` : "broke off";
  const problem = request.response ?? {};
  showError(problem.option, problem.message ?? `The upload ${answer}. Try again.`);
}

function send(event) {
  event.preventDefault();
  clearErrors();
  if (fileInput.files.length && form.elements.text.value.trim()) {
    showError("text", "You have also chosen a file. Remove it, or clear this text.");
    return;
  }
  const bytes = [...fileInput.files].reduce((sum, file) => sum + file.size, 0);
  if (bytes > Number(form.dataset.maxBytes)) {
    showError(
      "file",
      `That is over this server's limit of ${form.dataset.maxWords}. Compress it, or run ` +
        "“dinucfit analyze FILE --server URL”, which counts on your machine and sends only the counts.",
    );
    return;
  }
  request = new XMLHttpRequest();
  request.open("POST", form.dataset.api);
  request.responseType = "json";
  request.upload.onprogress = ({ loaded, total }) => showProgress(total ? loaded / total : 0);
  request.onload = request.onerror = finish;
  request.onabort = () => setSending(false);
  showProgress(0);
  setSending(true);
  request.send(new FormData(form));
}

const holdsFiles = (event) => event.dataTransfer.types.includes("Files");

// The whole page takes a drop, because a near miss would otherwise open the file in the tab.
addEventListener("dragover", (event) => {
  if (!holdsFiles(event)) return;
  event.preventDefault();
  drop.classList.add("over");
});
addEventListener("dragleave", () => drop.classList.remove("over"));
addEventListener("drop", (event) => {
  if (!holdsFiles(event)) return;
  event.preventDefault();
  drop.classList.remove("over");
  fileInput.files = event.dataTransfer.files;
  fileInput.dispatchEvent(new Event("change"));
});

const unchoose = document.getElementById("unchoose");
fileInput.addEventListener("change", () => {
  clearErrors();
  unchoose.hidden = fileInput.files.length === 0;
  const names = [...fileInput.files].map((file) => new Option("", file.name));
  document.getElementById("file-names").replaceChildren(...names);
});
unchoose.addEventListener("click", () => {
  fileInput.value = "";
  fileInput.dispatchEvent(new Event("change"));
  fileInput.focus();
});

form.addEventListener("submit", send);
sending.querySelector("button").addEventListener("click", () => request.abort());
addEventListener("pageshow", ({ persisted }) => persisted && setSending(false));
