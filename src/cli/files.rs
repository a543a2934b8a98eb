//! A flag for each array of a request, which names the file that holds it.

use crate::request::{ArrayField, ByField};
use clap::{Arg, ArgMatches, Command, value_parser};
use std::path::PathBuf;

pub struct Files(pub ByField<PathBuf>);

impl clap::Args for Files {
    fn augment_args(command: Command) -> Command {
        command.args(ArrayField::ALL.iter().map(|field| {
            let long = field.name.replace('_', "-");
            let alias = (long != field.name).then_some(field.name);
            let flag = Arg::new(field.name).long(long).aliases(alias).help(field.about);
            let flag = flag.allow_hyphen_values(*field == ArrayField::ALPHABET);
            flag.value_name("FILE").value_parser(value_parser!(PathBuf))
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for Files {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut files = Self(ByField::default());
        files.update_from_arg_matches(matches)?;
        Ok(files)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        for &field in ArrayField::ALL {
            if let Some(path) = matches.get_one::<PathBuf>(field.name) {
                self.0.set(field, path.clone());
            }
        }
        Ok(())
    }
}
