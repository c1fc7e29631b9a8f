// The results, and the two ways of showing them. Both float, so that text fills the room that they leave.
#let results = json("results.json")

#let picture(name, caption, width: 100%) = figure(
  image(results.figures.at(name), width: width),
  caption: caption,
  placement: auto,
)

#let data-table(name, caption, left-columns: (0,), size: 9pt, columns: auto, placement: auto) = {
  let (header, ..body) = results.tables.at(name)
  figure(
    text(size: size, table(
      columns: if columns == auto { header.len() } else { columns },
      align: (column, _) => if column in left-columns { left } else { right },
      stroke: none,
      inset: (x: 5pt, y: 2.6pt),
      table.hline(),
      table.header(..header.map(strong)),
      table.hline(stroke: 0.4pt),
      ..body.flatten(),
      table.hline(),
    )),
    caption: caption,
    placement: placement,
  )
}
