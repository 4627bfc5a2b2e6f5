// The console's script: it submits forms, fills pickers, opens branches, and keeps the page current.
// Users' text enters the page only as text nodes, or in HTML that the server has escaped.

/**
 * @typedef {object} Reply
 * @property {string} [preview] HTML to show in the form, with a button that confirms.
 * @property {string | null} [position] The revision that the preview holds for.
 * @property {string | null} [location] Where to go; without it, the page refreshes in place.
 * @property {string} [notice]
 * @property {string[]} [warnings]
 */

const POLL_MILLIS = 1000;
const realmUrl = document.body.dataset.realm;

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @returns {HTMLElementTagNameMap[Tag]}
 */
function make(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

/** @param {string} url @returns {Promise<string>} */
async function load(url) {
  const response = await fetch(url);
  if (response.redirected) location.assign(response.url);
  if (!response.ok || response.redirected) throw new Error(response.statusText);
  return response.text();
}

/** @param {boolean} isOffline @returns {void} */
function showOffline(isOffline) {
  document.getElementById("offline")?.toggleAttribute("hidden", !isOffline);
}

// Forms

/** @param {Reply} reply @returns {void} */
function showNotices({ notice, warnings = [] }) {
  const notices = warnings.map((textContent) => make("p", { className: "notice warning", textContent }));
  if (notice) notices.unshift(make("p", { className: "notice", textContent: notice }));
  const area = document.getElementById("notices");
  area?.replaceChildren(...notices);
  if (warnings.length > 0) area?.scrollIntoView({ block: "nearest" });
}

/** @param {HTMLFormElement} form @returns {void} */
function clearOutcome(form) {
  form.querySelectorAll(".outcome").forEach((outcome) => outcome.remove());
}

/** @param {HTMLFormElement} form @param {HTMLElement | null} submitter @returns {Promise<Reply>} */
async function send(form, submitter) {
  const fields = new URLSearchParams([...new FormData(form, submitter)].map(([name, value]) => [name, String(value)]));
  const file = /** @type {HTMLInputElement | null} */ (form.querySelector("[type=file]"))?.files?.[0];
  // By attribute, since a field named "action" hides the property.
  const url = `${form.getAttribute("action")}${file ? `?${fields}` : ""}`;
  const response = await fetch(url, { method: "POST", headers: { "x-gacl-console": "1" }, body: file ?? fields }).catch(() => {
    throw new Error("The server did not answer. Look at the history before you try again.");
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** @param {HTMLFormElement} form @param {Reply} reply @returns {Promise<void>} */
async function act(form, reply) {
  if (reply.preview) {
    const preview = make("div", { className: "outcome preview", innerHTML: reply.preview });
    if (reply.position) preview.append(make("input", { type: "hidden", name: "position", value: reply.position }));
    form.append(preview);
    form.dataset.edited = "";
    preview.querySelector("button")?.focus();
  } else if (reply.location) {
    sessionStorage.setItem("notices", JSON.stringify(reply));
    location.assign(reply.location);
  } else {
    delete form.dataset.edited;
    if (!form.closest("[data-live]")) {
      form.reset();
      form.querySelectorAll(".chip").forEach((chip) => chip.remove());
      /** @type {HTMLElement | null} */ (form.querySelector("#new-name"))?.focus();
    }
    await refresh(form).catch(() => showOffline(true));
    showNotices(reply);
  }
}

document.addEventListener("submit", async (event) => {
  const form = /** @type {HTMLFormElement} */ (event.target);
  if (form.method !== "post") return;
  event.preventDefault();
  if (form.hasAttribute("aria-busy")) return;
  if (event.submitter?.getAttribute("value") === "preview") clearOutcome(form);
  form.setAttribute("aria-busy", "true");
  showNotices({});
  try {
    const reply = await send(form, event.submitter);
    clearOutcome(form);
    await act(form, reply);
  } catch (error) {
    clearOutcome(form);
    form.append(make("p", { className: "outcome notice error", role: "alert", textContent: /** @type {Error} */ (error).message }));
  } finally {
    form.removeAttribute("aria-busy");
  }
});

/** A preview holds only for the input that it was made from. @param {HTMLFormElement | null} form @returns {void} */
function markEdited(form) {
  if (!form) return;
  form.dataset.edited = "";
  clearOutcome(form);
}

// Pickers

/** @param {HTMLInputElement} input @returns {Promise<void>} */
async function suggest(input) {
  const typed = input.value;
  const query = new URLSearchParams({ kind: input.dataset.kind ?? "", takes: input.dataset.takes ?? "", typed });
  /** @type {string[]} */
  const names = JSON.parse(await load(`${realmUrl}suggest?${query}`).catch(() => "[]"));
  if (input.value !== typed || document.activeElement !== input) return;
  const list = document.getElementById("suggestions") ?? document.body.appendChild(make("datalist", { id: "suggestions" }));
  list.replaceChildren(...names.map((value) => make("option", { value })));
  input.setAttribute("list", list.id);
}

/** @param {HTMLInputElement} input @returns {void} */
function addChip(input) {
  const value = input.value.trim();
  const chip = make("span", { className: "chip" });
  const remove = make("button", { type: "button", textContent: "×", ariaLabel: `Remove ${value}` });
  chip.append(make("input", { type: "hidden", name: input.name, value }), value, remove);
  input.before(chip);
  input.value = "";
}

document.addEventListener("focusin", ({ target }) => {
  if (target instanceof HTMLInputElement && target.dataset.kind) suggest(target);
});

document.addEventListener("input", (event) => {
  const input = /** @type {HTMLInputElement} */ (event.target);
  markEdited(input.form);
  if (!input.dataset.kind) return;
  const wasPicked = !(event instanceof InputEvent) || event.inputType === "insertReplacementText";
  if (wasPicked && input.value && input.closest(".picker")) addChip(input);
  suggest(input);
});

document.addEventListener("keydown", (event) => {
  const input = event.target;
  if (!(input instanceof HTMLInputElement) || !input.closest(".picker") || event.isComposing) return;
  if (event.key === "Enter" && input.value.trim()) {
    event.preventDefault();
    addChip(input);
  } else if (event.key === "Backspace" && !input.value && !event.repeat) {
    input.previousElementSibling?.remove();
    markEdited(input.form);
  }
});

// Trees

/** @param {HTMLDetailsElement} branch @returns {Promise<void>} */
async function loadBranch(branch) {
  if (!branch.dataset.members || "loaded" in branch.dataset) return;
  branch.dataset.loaded = "";
  try {
    const members = await load(branch.dataset.members);
    branch.querySelector("ul")?.insertAdjacentHTML("beforeend", members.trim() || '<li class="node quiet">No members.</li>');
  } catch {
    delete branch.dataset.loaded;
  }
}

document.addEventListener("toggle", ({ target }) => {
  if (target instanceof HTMLDetailsElement && target.open) loadBranch(target);
}, true);

document.addEventListener("click", async ({ target }) => {
  if (!(target instanceof HTMLButtonElement)) return;
  const chip = target.closest(".chip");
  if (chip) {
    markEdited(target.form);
    /** @type {HTMLElement | null | undefined} */ (chip.parentElement?.lastElementChild)?.focus();
    chip.remove();
  } else if (target.dataset.more && !target.disabled) {
    target.disabled = true;
    const more = await load(target.dataset.more).catch(() => "");
    target.disabled = false;
    if (more && target.parentElement) target.parentElement.outerHTML = more;
  }
});

// Staying current

/** Opens and closes what `fresh` has as `old` has it. @param {Element} old @param {Element} fresh @returns {Promise<void>} */
async function carryOver(old, fresh) {
  /** @param {HTMLDetailsElement} fold @returns {string | undefined} */
  const key = (fold) => fold.id || fold.dataset.members;
  const wasOpen = new Map([...old.querySelectorAll("details")].map((fold) => [key(fold), fold.open]));
  const seen = new Set();
  for (let folds; (folds = [...fresh.querySelectorAll("details")].filter((fold) => !seen.has(fold))).length > 0 && seen.size < 2000; ) {
    await Promise.all(folds.map((fold) => {
      seen.add(fold);
      fold.open = wasOpen.get(key(fold)) ?? fold.open;
      return fold.open ? loadBranch(fold) : null;
    }));
  }
}

/** Replaces a region, and puts the focus back on the same control. @param {Element} old @param {Element} fresh @returns {void} */
function swap(old, fresh) {
  /** @param {Element} region @returns {HTMLElement[]} */
  const controls = (region) => /** @type {HTMLElement[]} */ ([...region.querySelectorAll("a, button, summary, input:not([type=hidden]), select, textarea")]);
  const focused = controls(old).find((control) => control === document.activeElement);
  old.replaceWith(fresh);
  if (focused) controls(fresh).find((control) => control.cloneNode(true).isEqualNode(focused))?.focus({ preventScroll: true });
}

/**
 * Brings each live region up to date, except one in which something is being edited. That one keeps the
 * fingerprint of what it was filled from, so the server refuses it if it would undo a newer edit.
 * @param {HTMLFormElement} [saved]
 * @returns {Promise<void>}
 */
async function refresh(saved) {
  const page = new DOMParser().parseFromString(await load(location.href), "text/html");
  for (const old of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(old.id);
    if (!fresh) continue;
    await carryOver(old, fresh);
    const isInUse = [...old.querySelectorAll("form[data-edited], form[aria-busy]")].some((form) => form !== saved);
    if (!isInUse && !old.isEqualNode(fresh)) swap(old, fresh);
  }
  document.body.dataset.position = page.body.dataset.position;
}

/** @returns {Promise<void>} */
async function poll() {
  if (!document.hidden) {
    try {
      const position = await load(`${realmUrl}position`);
      if (position !== document.body.dataset.position || document.querySelector("[data-live=always]")) await refresh();
      showOffline(false);
    } catch {
      showOffline(true);
    }
  }
  setTimeout(poll, POLL_MILLIS);
}

if (realmUrl) {
  document.querySelector(`nav [data-section="${document.body.dataset.section}"]`)?.setAttribute("aria-current", "page");
  showNotices(JSON.parse(sessionStorage.getItem("notices") ?? "{}"));
  sessionStorage.removeItem("notices");
  setTimeout(poll, POLL_MILLIS);
}
