// A dataset's index has this script inside it. It shows the chosen country's table.

const select = /** @type {HTMLSelectElement} */ (document.getElementById("country"));
select.addEventListener("change", () => {
  for (const table of document.querySelectorAll("table")) {
    if (table.dataset.country) table.hidden = table.dataset.country !== select.value;
  }
});

export {};
