//! Tables and row filters as messages.

use gacl_engine::{Column, Error, Name, RowFilter, Table};

use crate::convert::{invalid, pair, required};
use crate::v1::row_filter::Test;
use crate::{FromProto, IntoProto, v1};

pair!(Table, Option<v1::Table>, |table| Some(send_table(table)), |table| receive_table(required(table)?)?);
pair!(RowFilter, v1::RowFilter, |filter| v1::RowFilter { test: send_test(filter) }, |filter| receive_test(
    required(filter.test)?
)?);

fn send_table(table: Table) -> v1::Table {
    let ((section, id), parent, attributes) = table.into_parts();
    let (parent_section, parent) =
        parent.map(|(section, column)| (section.into_proto(), column.to_string())).unzip();
    let attributes = attributes.into_iter().map(|(key, column)| (key, column.to_string())).collect();
    v1::Table { section: section.into_proto(), id: id.to_string(), parent_section, parent, attributes }
}

fn receive_table(sent: v1::Table) -> Result<Table, Error> {
    let column = |field: &str, text: String| text.parse::<Column>().map_err(|error| error.within(field));
    let table = Table::new(sent.section, column("id", sent.id)?);
    let table = match (sent.parent_section, sent.parent) {
        (None, None) => table,
        (Some(section), Some(parent)) => table.parent(section, column("parent", parent)?),
        _ => return Err(invalid("parent_section and parent go together").within("parent")),
    };
    sent.attributes
        .into_iter()
        .try_fold(table, |table, (key, text)| Ok(table.attribute(key, column("attributes", text)?)))
}

fn send_test(filter: RowFilter) -> Option<Test> {
    let names = |names: Vec<Name>| v1::NameList { names: names.into_proto() };
    Some(match filter {
        RowFilter::Always => Test::Constant(true),
        RowFilter::Never => Test::Constant(false),
        RowFilter::IdIn(ids) => Test::IdIn(names(ids)),
        RowFilter::ParentIn(ids) => Test::ParentIn(names(ids)),
        RowFilter::Compare(it) => Test::Compare(v1::Comparison {
            attribute: it.attribute,
            operator: it.operator.into_proto(),
            value: Some(it.value.into_proto()),
        }),
        RowFilter::And(terms) => Test::All(v1::RowFilters { filters: terms.into_proto() }),
        RowFilter::Or(terms) => Test::Any(v1::RowFilters { filters: terms.into_proto() }),
        RowFilter::Not(term) => Test::Opposite(Box::new((*term).into_proto())),
        _ => return None,
    })
}

fn receive_test(test: Test) -> Result<RowFilter, Error> {
    Ok(match test {
        Test::Constant(true) => RowFilter::Always,
        Test::Constant(false) => RowFilter::Never,
        Test::IdIn(ids) => RowFilter::IdIn(Vec::from_proto(ids.names)?),
        Test::ParentIn(ids) => RowFilter::ParentIn(Vec::from_proto(ids.names)?),
        Test::Compare(it) => RowFilter::compare(
            it.attribute,
            FromProto::from_proto(it.operator)?,
            FromProto::from_proto(required(it.value)?)?,
        ),
        Test::All(terms) => RowFilter::And(Vec::from_proto(terms.filters)?),
        Test::Any(terms) => RowFilter::Or(Vec::from_proto(terms.filters)?),
        Test::Opposite(term) => RowFilter::Not(Box::new(RowFilter::from_proto(*term)?)),
    })
}
