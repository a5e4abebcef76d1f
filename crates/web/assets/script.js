// @ts-check
// Comforts only: every page works without this script.

const LIVE_INTERVAL_MS = 1500;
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
    const response = await fetch("/live").catch(() => null);
    live.classList.toggle("stale", !response?.ok);
    if (response?.ok) {
      // The server's templates have escaped every record's text.
      live.innerHTML = await response.text();
    }
  }
  setTimeout(refresh, LIVE_INTERVAL_MS, live);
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

  const live = document.getElementById("live");
  if (live) {
    void refresh(live);
  }
});
