// Not a module, so that it runs before the first paint and a dark room gets no white flash.
document.documentElement.dataset.theme =
  localStorage.getItem("mtnd-theme") ??
  (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
