use clap::Args;
use gacl_engine::{Check, Column, Dialect, Table};

use crate::options::{Asking, Global};
use crate::output::{self, CommandResult, DONE};
use crate::source::Source;

#[derive(Args)]
#[command(
    after_help = "A COLUMN may have its table in front, as in docs.id. TYPE is text (the default), integer, uuid, number, bool or timestamp. For MySQL, datetime and timestamptz say whether a time is a DATETIME or a TIMESTAMP."
)]
pub struct Sql {
    subject: String,
    action: String,
    /// The section of the table's rows
    #[arg(long)]
    section: String,
    /// The column of a row's id
    #[arg(long, value_name = "COLUMN[:TYPE]")]
    id: Column,
    /// The column of its parent's id, with the parents' section
    #[arg(long, value_name = "SECTION=COLUMN[:TYPE]", value_parser = named_column)]
    parent: Option<(String, Column)>,
    /// A column that is an attribute; repeat for several
    #[arg(long = "attribute", value_name = "KEY=COLUMN[:TYPE]", value_parser = named_column)]
    attributes: Vec<(String, Column)>,
    /// sqlite, postgres or mysql
    #[arg(long)]
    dialect: Dialect,
    #[command(flatten)]
    asking: Asking,
}

fn named_column(text: &str) -> anyhow::Result<(String, Column)> {
    let (name, column) =
        text.split_once('=').ok_or_else(|| anyhow::anyhow!("expected a name, `=` and a column"))?;
    Ok((name.to_owned(), column.parse()?))
}

impl Sql {
    pub async fn run(self, global: &Global) -> CommandResult {
        let mut table = Table::new(self.section, self.id);
        let facts = self.asking.facts();
        if let Some((section, column)) = self.parent {
            table = table.parent(section, column);
        }
        let table =
            self.attributes.into_iter().fold(table, |table, (key, column)| table.attribute(key, column));
        let check = Check::new(&*self.subject, &self.action).with(facts.as_ref());
        let sql = table.to_sql(
            &Source::open(global, self.asking.at_least)?.row_filter(check, &table).await?,
            self.dialect,
        )?;
        if global.json {
            output::json(&sql)?;
            return DONE;
        }
        say!("{}", sql.sql)?;
        for (number, value) in (1..).zip(&sql.params) {
            say!("-- {number}: {value}")?;
        }
        DONE
    }
}
