// On a phone, site.css stacks the cells of a table of sentences, and needs each cell's heading for that.
for (const table of document.querySelectorAll(".md-typeset table")) {
  const headings = [...table.querySelectorAll("th")].map((heading) => heading.textContent);
  const cells = [...table.querySelectorAll("td")];
  if (headings.length < 3 || cells.every((cell) => cell.textContent.length < 70)) continue;
  table.dataset.wordy = "";
  for (const cell of cells) cell.dataset.heading = headings[cell.cellIndex];
}

// A figure of several panels is small on a phone, so a tap opens it at full size.
for (const image of document.querySelectorAll(".md-typeset p > img")) {
  const link = Object.assign(document.createElement("a"), { href: image.src });
  image.replaceWith(link);
  link.append(image);
}
