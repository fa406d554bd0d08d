for (const view of document.querySelectorAll(".window")) {
  let current = view.querySelector(".failing");
  // What led to the failure matters more than what came after it.
  view.scrollLeft = current.offsetLeft + current.offsetWidth - view.clientWidth * 0.85;

  // Tab stops at one bar only. A tap gives a bar the focus too.
  const chosen = view.closest("section").querySelector(".chosen");
  view.addEventListener("focusin", ({ target }) => {
    if (!target.matches(".bar")) return;
    current.tabIndex = -1;
    current = target;
    current.tabIndex = 0;
    chosen.textContent = current.title;
  });

  const byStart = [...view.querySelectorAll(".bar")].sort((a, b) => a.offsetLeft - b.offsetLeft);
  const distance = (bar) => Math.abs(bar.offsetLeft - current.offsetLeft);
  const nearestIn = (lane) => [...(lane?.querySelectorAll(".bar") ?? [])].sort((a, b) => distance(a) - distance(b))[0];
  const moves = {
    ArrowLeft: () => byStart[byStart.indexOf(current) - 1],
    ArrowRight: () => byStart[byStart.indexOf(current) + 1],
    ArrowUp: () => nearestIn(current.parentNode.previousElementSibling),
    ArrowDown: () => nearestIn(current.parentNode.nextElementSibling),
    Home: () => byStart[0],
    End: () => byStart.at(-1),
  };
  view.addEventListener("keydown", (event) => {
    if (!moves[event.key] || event.altKey || event.metaKey) return;
    event.preventDefault();
    moves[event.key]()?.focus({ preventScroll: true });
    current.scrollIntoView({ block: "nearest", inline: "nearest" });
  });
}
