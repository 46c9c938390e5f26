"use strict";
// Search, sorting and paging for each table. Names only ever enter the page as text.
for (const box of document.querySelectorAll(".data")) {
  const rows = JSON.parse(box.querySelector("script").textContent);
  const headings = [...box.querySelectorAll("th")];
  const body = box.querySelector("tbody");
  const search = box.querySelector("input");
  const more = box.querySelector(".more");
  const firstRows = body.rows.length;
  const count = (number) => number.toLocaleString("en");
  let shown = firstRows;

  function addCell(line, value, column) {
    const cell = line.insertCell();
    cell.className = headings[column].className;
    if (!Array.isArray(value)) {
      cell.textContent = value;
    } else if (value.length > 0) {
      const details = cell.appendChild(document.createElement("details"));
      const summary = details.appendChild(document.createElement("summary"));
      summary.textContent = count(value.length) + (value.length > 1 ? " others" : " other");
      details.append(value.join(", "));
    }
  }

  function draw() {
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const matches = (row) => {
      row.text ??= row.flat().join(" ").toLowerCase();
      return words.every((word) => row.text.includes(word));
    };
    const found = words.length > 0 ? rows.filter(matches) : rows;
    body.replaceChildren();
    for (const row of found.slice(0, shown)) {
      const line = body.insertRow();
      row.forEach((value, column) => addCell(line, value, column));
    }
    box.querySelector("[role=status]").textContent =
      `Showing ${count(body.rows.length)} of ${count(found.length)}`;
    more.hidden = found.length <= shown;
  }

  function sortBy(heading, column) {
    const isNumber = heading.className === "n";
    const descending = heading.ariaSort ? heading.ariaSort === "ascending" : isNumber;
    for (const other of headings) other.ariaSort = null;
    heading.ariaSort = descending ? "descending" : "ascending";
    for (const row of rows) {
      const value = row[column];
      if (Array.isArray(value)) row.key = -value.length;
      else if (isNumber) row.key = parseFloat(value.replaceAll(",", ""));
      else row.key = value === "" ? NaN : value.toLowerCase();
    }
    // Empty cells go last in either direction.
    const isEmpty = (row) => Number.isNaN(row.key);
    const order = (a, b) => (a.key > b.key) - (a.key < b.key);
    rows.sort((a, b) => isEmpty(a) - isEmpty(b) || (descending ? order(b, a) : order(a, b)));
    draw();
  }

  headings.forEach((heading, column) => (heading.onclick = () => sortBy(heading, column)));
  search.oninput = () => {
    shown = firstRows;
    draw();
  };
  more.onclick = () => {
    shown += 100;
    draw();
  };
  box.querySelector(".tools").hidden = false;
  draw();
}

// Folded sections are part of a printed page too.
const folded = () => document.querySelectorAll("details.printed");
addEventListener("beforeprint", () => folded().forEach((details) => (details.open = true)));
