// Equations and diagrams are drawn in the browser. Without a network they show as their source.
const library = (path) => import(`https://cdn.jsdelivr.net/npm/${path}`);

const equations = document.querySelectorAll("div.math");
if (equations.length) {
  library("katex@0.16/dist/katex.mjs").then(({ default: katex }) => {
    for (const each of equations) {
      katex.render(each.textContent, each, { displayMode: true, output: "mathml" });
    }
  });
}
if (document.querySelector("div.mermaid")) {
  library("mermaid@11/dist/mermaid.esm.min.mjs").then(({ default: mermaid }) => mermaid.run());
}
