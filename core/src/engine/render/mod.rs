//! Draws a cube as an SVG heat map, north up, with a region and its plan on top.
//!
//! Each of the three has a fixed budget of shapes, which keeps any picture under 1 MB.

mod heat;
mod overlay;

use self::heat::Heat;
use crate::Result;
use crate::space::grid::{Bounds, Grid, Rect};
use crate::space::region::{Region, Rule};
use crate::storage::format::Cube;

/// The longer side of the map, and the least that the shorter is stretched to, in pixels.
const MAP_SIDE: f64 = 640.0;
const LEAST_SIDE: f64 = 40.0;
const MARGIN: f64 = 24.0;
const LEGEND_WIDTH: f64 = 190.0;
const LEGEND_HEIGHT: f64 = 400.0;

/// Maps positions on the grid to pixels.
struct Canvas<'a> {
    grid: &'a Grid,
    size: [f64; 2],
}

impl<'a> Canvas<'a> {
    fn new(grid: &'a Grid) -> Self {
        let sides = grid.axes().map(|axis| f64::from(axis.cells) * axis.cell_size());
        Self { grid, size: sides.map(|side| (MAP_SIDE * side / sides[0].max(sides[1])).max(LEAST_SIDE).round()) }
    }

    fn pixel(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        let [columns, rows] = self.grid.axes();
        let (across, down) = (x / f64::from(columns.cells), y / f64::from(rows.cells));
        [
            self.size[0] * if columns.is_ascending() { across } else { 1.0 - across },
            self.size[1] * if rows.is_ascending() { 1.0 - down } else { down },
        ]
    }

    /// The path of a rectangle of level-0 cells.
    fn path(&self, leaves: Rect) -> String {
        let [x0, y0] = self.pixel([leaves.x0.into(), leaves.y0.into()]);
        let [x1, y1] = self.pixel([leaves.x1.into(), leaves.y1.into()]);
        format!("M{x0:.1} {y0:.1}H{x1:.1}V{y1:.1}H{x0:.1}z")
    }
}

/// A number in about four digits.
fn short(value: f64) -> String {
    let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-3..1e7).contains(&rounded.abs()) { rounded.to_string() } else { format!("{rounded:e}") }
}

fn text(x: f64, y: f64, anchor: &str, words: &str) -> String {
    format!("<text x=\"{x}\" y=\"{y}\" text-anchor=\"{anchor}\">{words}</text>\n")
}

/// A line of the legend: a swatch drawn with `style`, and what it stands for.
type Key = (&'static str, String);

pub fn svg(cube: &mut Cube, region: Option<&Region>, rule: Rule) -> Result<String> {
    let grid = cube.grid().clone();
    let (canvas, heat) = (Canvas::new(&grid), Heat::read(cube)?);
    let ([width, height], mut keys) = (canvas.size, heat.keys());
    let mut map = heat.draw(&canvas);
    if let Some(region) = region {
        map += &overlay::draw(&canvas, region, rule, &cube.loss()?, &mut keys)?;
    }

    let (full_width, full_height) = (width + LEGEND_WIDTH + 3.0 * MARGIN, height.max(LEGEND_HEIGHT) + 2.0 * MARGIN);
    let mut out = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{full_width}\" height=\"{full_height}\" \
         viewBox=\"0 0 {full_width} {full_height}\" font-family=\"sans-serif\" font-size=\"12\">\n\
         <title>A cube of {} x {} cells</title>\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n\
         <g transform=\"translate({MARGIN} {MARGIN})\">\n<svg width=\"{width}\" height=\"{height}\">\n{map}</svg>\n",
        grid.width(),
        grid.height(),
    );
    let Bounds { low, high } = grid.bounds(grid.extent(0));
    let corner = |[x, y]: [f64; 2]| format!("({}, {})", x as f32, y as f32);
    out += &text(0.0, height + 16.0, "start", &corner(low));
    out += &text(width.max(160.0), -7.0, "end", &corner(high));
    out += &format!("<g transform=\"translate({} 0)\">\n{}", width + MARGIN, heat.scale());
    for (line, (style, words)) in (0..).zip(keys) {
        let y = 260.0 + 22.0 * f64::from(line);
        out += &format!("<rect y=\"{y}\" width=\"16\" height=\"14\" {style}/>\n");
        out += &text(24.0, y + 11.0, "start", &words);
    }
    Ok(out + "</g>\n</g>\n</svg>\n")
}
