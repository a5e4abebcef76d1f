// @ts-check
// Comforts only: every page works without this script.

const LIVE_INTERVAL_MS = 1500;
/** A pointer that moves less than this has chosen a bar, and is not dragging. */
const MIN_DRAG_PIXELS = 6;
const root = document.documentElement;

// Before the first paint, so that the page does not flash in the other theme.
root.dataset.theme = localStorage.getItem("theme") ?? "";

function switchTheme() {
  const isDark = root.dataset.theme ? root.dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  root.dataset.theme = isDark ? "light" : "dark";
  localStorage.setItem("theme", root.dataset.theme);
}

/** @param {HTMLElement} live */
async function refresh(live) {
  // Replacing what someone is selecting, or has tabbed to, would take it from them.
  const isInUse = live.contains(document.activeElement) || !document.getSelection()?.isCollapsed;
  if (!document.hidden && !isInUse) {
    const response = await fetch("./live").catch(() => null);
    live.classList.toggle("stale", !response?.ok);
    if (response?.ok) {
      // The server's templates have escaped every record's text.
      live.innerHTML = await response.text();
    }
  }
  setTimeout(refresh, LIVE_INTERVAL_MS, live);
}

/**
 * Dragging across a chart narrows the range to the bars that it passes over.
 * @param {SVGSVGElement} plot
 */
function narrowByDragging(plot) {
  // The time at which each bar starts, and that at which the last one ends.
  const edges = (plot.dataset.edges ?? "").split(",");
  const bars = edges.length - 1;
  const shade = document.createElementNS("http://www.w3.org/2000/svg", "rect");
  shade.setAttribute("class", "chosen");
  shade.setAttribute("height", "100%");
  /** @type {number | null} */
  let startX = null;

  /** @param {number} x */
  function barAt(x) {
    const box = plot.getBoundingClientRect();
    return Math.max(0, Math.min(bars - 1, Math.floor(((x - box.left) / box.width) * bars)));
  }

  function stop() {
    startX = null;
    shade.remove();
  }

  plot.addEventListener("dragstart", (event) => event.preventDefault());
  plot.addEventListener("pointercancel", stop);
  document.addEventListener("keydown", (event) => {
    if (event.key === "Escape") {
      stop();
    }
  });
  plot.addEventListener("pointerdown", (event) => {
    startX = event.button === 0 ? event.clientX : null;
  });
  plot.addEventListener("pointermove", (event) => {
    if (startX === null || event.buttons === 0) {
      return;
    }
    if (!shade.isConnected && Math.abs(event.clientX - startX) < MIN_DRAG_PIXELS) {
      return;
    }
    // From here the pointer is the chart's, so that letting go over a bar does not follow its link.
    plot.setPointerCapture(event.pointerId);
    const first = barAt(Math.min(startX, event.clientX));
    const last = barAt(Math.max(startX, event.clientX));
    shade.setAttribute("x", `${(first * 100) / bars}%`);
    shade.setAttribute("width", `${((last + 1 - first) * 100) / bars}%`);
    plot.append(shade);
  });
  plot.addEventListener("pointerup", (event) => {
    if (startX !== null && shade.isConnected) {
      const address = new URL(plot.dataset.page ?? "", location.href);
      address.searchParams.set("since", edges[barAt(Math.min(startX, event.clientX))]);
      address.searchParams.set("until", edges[barAt(Math.max(startX, event.clientX)) + 1]);
      location.assign(address);
    }
    stop();
  });
}

document.addEventListener("keydown", (event) => {
  const box = document.getElementById("q");
  if (event.key === "/" && box && !(event.target instanceof HTMLInputElement)) {
    event.preventDefault();
    box.focus();
  }
});

document.addEventListener("DOMContentLoaded", () => {
  const theme = document.getElementById("theme");
  theme?.removeAttribute("hidden");
  theme?.addEventListener("click", switchTheme);

  // The zone goes into the address by name, so that a pasted link shows the same times.
  const browserZone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const picker = document.getElementById("zone");
  if (picker instanceof HTMLSelectElement) {
    picker.add(new Option(`${browserZone} (this browser)`, browserZone), 1);
  }
  const local = document.getElementById("local");
  if (local instanceof HTMLAnchorElement) {
    const address = new URL(local.href);
    address.searchParams.set("zone", browserZone);
    local.href = address.href;
  }

  root.classList.add("has-script");
  for (const plot of document.querySelectorAll(".plot")) {
    if (plot instanceof SVGSVGElement) {
      narrowByDragging(plot);
    }
  }

  const live = document.getElementById("live");
  if (live) {
    void refresh(live);
  }
});
