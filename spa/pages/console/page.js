// Fetches the page again and changes only what differs, so that scroll, focus, selection and opened rows stay.
const PAUSE = 2000, PATIENCE = 6000;
const app = document.getElementById("app");
const identity = (node) =>
  node.nodeType === Node.ELEMENT_NODE && (node.id || node.dataset.id || (node.matches(".columns a") && node.href));
const isSelected = (node) => !getSelection().isCollapsed && getSelection().containsNode(node, true);
const isInUse = (node) => node.contains(document.activeElement) || isSelected(node);

function isInSight(element) {
  const { top, bottom } = element.getBoundingClientRect();
  return bottom > 0 && top < innerHeight;
}

// A report or a key's card that is no longer listed stays for as long as it is being read.
function isBeingRead(node, inSight) {
  if (node.matches(".report")) return node.open || isInUse(node) || inSight.has(node);
  return node.matches("section.card[data-id]") && isInUse(node);
}

function update(old, fresh, inSight) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    // The status must change even under a selection.
    const isHeld = isSelected(old) && !old.parentNode.closest("header, .badge, #problems h2");
    if (old.data !== fresh.data && !isHeld) old.data = fresh.data;
    return;
  }
  if (old.matches(".report, form")) return;
  if (old.matches(".readout") && old.parentNode.querySelector(".columns:is(:hover, :focus-within)")) return;
  const isOwn = (name) => name === "open" || (name === "tabindex" && old.parentNode.contains(document.activeElement));
  for (const { name } of [...old.attributes]) if (!fresh.hasAttribute(name) && !isOwn(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value && !isOwn(name)) old.setAttribute(name, value);
  }
  updateChildren(old, [...fresh.childNodes], inSight);
}

// Moving a node takes its focus and selection, so they are given back.
function move(node, next) {
  const focused = document.activeElement, selection = getSelection();
  const { anchorNode, anchorOffset, focusNode, focusOffset } = selection;
  const wasSelected = isSelected(node);
  node.parentNode.insertBefore(node, next);
  if (node.contains(focused)) focused.focus({ preventScroll: true });
  if (wasSelected) selection.setBaseAndExtent(anchorNode, anchorOffset, focusNode, focusOffset);
}

// No node that stays is moved, unless the order has changed.
function updateChildren(parent, wanted, inSight) {
  const names = new Set(wanted.map(identity)), known = new Map();
  for (const child of [...parent.childNodes].filter(identity)) {
    if (names.has(identity(child))) known.set(identity(child), child);
    else if (isBeingRead(child, inSight)) child.classList.add("kept");
    else child.remove();
  }
  let next = parent.firstChild;
  for (const fresh of wanted) {
    const name = identity(fresh);
    const old = name ? known.get(name) : next && !identity(next) && next.nodeName === fresh.nodeName && next;
    known.delete(name);
    while (name && old && next && !identity(next)) {
      next = next.nextSibling;
      (next?.previousSibling ?? parent.lastChild).remove();
    }
    if (old && old === next) next = next.nextSibling;
    else if (old) move(old, next);
    else parent.insertBefore(fresh, next);
    if (old) update(old, fresh, inSight);
  }
  while (next) {
    const rest = next;
    next = next.nextSibling;
    if (!identity(rest) || !rest.classList.contains("kept")) rest.remove();
  }
}

// Once the page is scrolled, what comes in above must not move what is being read.
function keepingPlace(change) {
  const inSight = scrollY > 0 ? [...app.querySelectorAll(".report, #view .card")].filter(isInSight) : [];
  const anchor =
    inSight.findLast((each) => each.contains(document.activeElement) && each.matches("[data-id]")) ??
    inSight.find((each) => each.getBoundingClientRect().top >= 0) ??
    inSight.at(-1);
  const top = anchor?.getBoundingClientRect().top;
  change(new Set(inSight));
  if (anchor?.isConnected) scrollBy(0, anchor.getBoundingClientRect().top - top);
}

function showOffline(cause) {
  const note = document.getElementById("offline"), state = document.getElementById("state");
  const [why, since] = note.querySelectorAll("dd");
  if (cause) why.textContent = cause;
  since.textContent = `Its last answer was at ${app.dataset.at}.`;
  note.hidden = false;
  app.className = "offline";
  for (const badge of app.querySelectorAll("td > .badge.good")) Object.assign(badge, { className: "badge", textContent: "unknown" });
  state.parentNode.className = "state bad";
  state.firstChild.textContent = "No answer";
  state.lastChild.textContent = `since ${app.dataset.at}`;
  document.title = "spa: no answer";
}

let timer, isAsking = false;
async function refresh() {
  if (isAsking) return;
  isAsking = true;
  clearTimeout(timer);
  const began = performance.now();
  let page, cause;
  try {
    // An address that holds a password cannot be fetched, so it is built anew.
    const address = location.origin + location.pathname + location.search;
    const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE) });
    page = new DOMParser().parseFromString(await response.text(), "text/html");
    cause = `The answer was ${response.status} ${response.statusText}, and not the console.`;
  } catch {
    page = null;
  }
  const fresh = page?.getElementById("app");
  keepingPlace((inSight) => (fresh ? update(app, fresh, inSight) : showOffline(cause)));
  if (fresh) document.title = page.title;
  isAsking = false;
  // A costly search is repeated less often.
  timer = setTimeout(refresh, fresh ? Math.min(Math.max(PAUSE, 10 * (performance.now() - began)), 2 * PAUSE) : PAUSE);
}
timer = setTimeout(refresh, PAUSE);
document.addEventListener("visibilitychange", () => document.hidden || refresh());

// Empty boxes stay out of the address.
addEventListener("formdata", ({ formData }) => {
  for (const name of [...formData.keys()]) {
    if (!name.includes(".") && formData.getAll(name).every((each) => !each)) formData.delete(name);
  }
});
