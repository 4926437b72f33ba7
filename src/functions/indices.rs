//! The function behind the view `mrcube_indices`.

use mrcube_core::query::indices;

use crate::pg::{Call, Outcome, row, sql_functions, text_datum};

sql_functions! { list_indices }

fn list_indices(call: &Call) -> Outcome {
    call.rows(|rows| {
        indices().try_for_each(|index| {
            rows.push(|| {
                let [name, topic, usage, help, definition] =
                    [index.name, index.topic, &index.usage(), index.help(), index.definition].map(text_datum);
                let [unit, source, note] = ["unit", "source", "note"].map(|name| index.field(name).map(text_datum));
                Ok(row![name, topic, usage, help, unit, source, note, definition])
            })
        })
    })
}
