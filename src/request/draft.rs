//! A request as it was sent, and the checks that turn it into a [`Task`].

use super::choose::{self, Role};
use super::settings::VectorsIn;
use super::task::{MatrixInfo, Source, Task};
use super::{Fields, Settings};
use crate::failure::{Code, Failure, Result};
use crate::format::{self, Array, Variable, Want, json};
use crate::matrix::Transform;
use crate::memory::Lease;
use bytes::Bytes;

/// Which of `y` and `ys` a caller takes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Expect {
    One,
    Batch,
    Either,
}

/// The arrays in one field.
pub struct Input {
    pub(super) variables: Vec<Variable>,
    /// In a JSON request, `ys` is a list of vectors. In a file, they may lie either way.
    pub(super) from_file: bool,
}

#[derive(Default)]
pub struct Draft {
    pub settings: Settings,
    /// In the order of [`Self::ARRAYS`].
    inputs: [Option<Input>; 5],
}

impl Draft {
    pub const ARRAYS: &[&str] = &["h", "y", "ys", "x_true", "data"];

    pub fn from_json(body: Bytes, lease: &Lease) -> Result<Self> {
        let body = format::gunzip(body, lease)?;
        let text = format::decode(&body, lease).map_err(|failure| match failure.code {
            Code::InvalidFile => {
                Code::InvalidJson.because("the body is not JSON; send files with curl -F")
            }
            _ => failure,
        })?;
        let (mut draft, mut fields) = (Self::default(), Fields::new(&Self::ARRAYS[..4]));
        for (name, value) in json::members(text.as_bytes())? {
            match Self::ARRAYS[..4].iter().position(|array| *array == name) {
                Some(_) if value == b"null" => {}
                Some(i) => {
                    let array = json::array(value, lease)
                        .map_err(|failure| failure.within(format!("`{name}`")))?;
                    draft.inputs[i] = Some(Input {
                        variables: vec![Variable::new("", Ok(array))],
                        from_file: false,
                    });
                }
                None => fields.set_json(&name, value)?,
            }
        }
        draft.settings = fields.finish()?;
        Ok(draft)
    }

    /// `name` is one of [`Self::ARRAYS`].
    pub fn set_file(&mut self, name: &str, content: Bytes, lease: &Lease) -> Result<()> {
        let slot =
            Self::ARRAYS.iter().position(|array| *array == name).map(|i| &mut self.inputs[i]);
        let Some(slot @ None) = slot else { return Err(Failure::field(name, "is given twice")) };
        let want = if matches!(name, "y" | "x_true") { Want::Vector } else { Want::Matrix };
        let variables = format::read(content, want, lease)
            .map_err(|failure| failure.within(format!("`{name}`")))?;
        *slot = Some(Input { variables, from_file: true });
        Ok(())
    }

    /// Whether it has `h` or `seed`, beside which `matrix_id` is not worth looking up.
    pub fn has_other_matrix(&self) -> bool {
        self.inputs[0].is_some() || self.settings.seed.is_some()
    }

    /// `stored` describes the matrix that `matrix_id` names.
    pub fn check(self, expect: Expect, stored: Option<MatrixInfo>, lease: &Lease) -> Result<Task> {
        let Self { settings, inputs: [h, y, ys, x_true, data] } = self;
        settings.options()?;
        let sources = [h.is_some(), settings.seed.is_some(), settings.matrix_id.is_some()];
        let h_in_data = data.is_some() && sources == [false; 3];
        if sources.iter().filter(|&&given| given).count() != 1 && !h_in_data {
            return Err(
                Code::InvalidField.because("give exactly one of `h`, `seed` and `matrix_id`")
            );
        }
        let (measured, expect) = match (&y, &ys, expect) {
            (Some(_), Some(_), _) => {
                return Err(Failure::field("y", "and `ys` cannot both be given"));
            }
            (Some(_), _, Expect::Batch) => {
                return Err(Failure::field("y", "is for /recover; a batch takes `ys`"));
            }
            (_, Some(_), Expect::One) => {
                return Err(Failure::field("ys", "is for /recover/batch; here give `y`"));
            }
            (Some(_), ..) | (.., Some(_), _) if data.is_some() && !h_in_data => {
                return Err(Failure::field(
                    "data",
                    "is not needed, since H and y are both given apart from it",
                ));
            }
            (Some(y), ..) => (y, Expect::One),
            (_, Some(ys), _) => (ys, Expect::Batch),
            _ => {
                let name = if expect == Expect::Batch { "ys" } else { "y" };
                (data.as_ref().ok_or_else(|| Failure::field(name, "is missing"))?, expect)
            }
        };

        let mut notes = Vec::new();
        let h_role = Role::matrix("h_variable", settings.h_variable.as_deref());
        let y_role = Role::measurements(expect, settings.y_variable.as_deref());
        let (h, y) = match h.as_ref().or(data.as_ref().filter(|_| h_in_data)) {
            Some(h) => choose::pair((h, &h_role), (measured, &y_role), &mut notes)
                .map(|(h, y)| (Some(h), y))?,
            None => (None, choose::one(measured, &y_role, stored.map(|info| info.rows))?),
        };
        let h = h.map(|h| choose::finite("h", h, &mut notes)).transpose()?;
        let info = h.as_ref().map(|(array, survey)| MatrixInfo::of(array, *survey)).or(stored);
        let named_ys = y.name.eq_ignore_ascii_case("ys");
        let is_table = y.array.as_ref().is_ok_and(|array| !array.is_vector());
        let batch = expect == Expect::Batch || (expect == Expect::Either && (named_ys || is_table));
        let layout = if measured.from_file {
            settings.ys_layout
        } else {
            settings.ys_layout.or(Some(VectorsIn::Rows))
        };
        let side = Side {
            field: if batch { "ys" } else { "y" },
            len: info.map(|info| info.rows),
            name: "rows",
        };
        let ys =
            side.vectors(y, batch.then_some(layout), lease, &mut notes).map_err(|failure| {
                let fits = |array: &Array| {
                    info.is_some_and(|info| [array.rows, array.cols].contains(&info.cols))
                };
                match y.array.as_ref().is_ok_and(fits) && failure.detail.contains("but H has") {
                    true => failure.code.because(format!(
                        "{failure}; H looks transposed: it needs one row a measurement"
                    )),
                    false => failure,
                }
            })?;

        let (source, info) = match (h, info, settings.seed, settings.k) {
            (.., Some(_), None | Some(0)) => {
                return Err(Failure::field("k", "must be given with `seed`, and be 1 or more"));
            }
            (.., Some(seed), Some(k)) => {
                let cols = usize::try_from(k).unwrap_or(usize::MAX);
                (
                    Source::Seed(seed),
                    MatrixInfo { rows: ys.cols, cols, nonzeros: None, complex: false },
                )
            }
            (_, Some(info), _, Some(k)) if k != info.cols as u64 => {
                return Err(Failure::field(
                    "k",
                    format!("is {k}, but H has {} columns; it is only for `seed`", info.cols),
                ));
            }
            (Some((array, _)), Some(info), ..) => (Source::Inline(array), info),
            (_, Some(info), ..) => {
                (Source::Stored(settings.matrix_id.clone().unwrap_or_default()), info)
            }
            _ => return Err(Failure::field("matrix_id", "needs a server; give `h`")),
        };
        if let Some(shape) = settings.shape {
            Transform::check(shape.into(), info.cols)?;
        }
        if !batch && settings.joint_support == Some(true) {
            return Err(Failure::field("joint_support", "needs a batch; give `ys`"));
        }
        let truths = x_true.map(|input| {
            let variable = choose::one(&input, &Role::truth(), Some(info.cols))?;
            let layout = if input.from_file && ys.rows != info.cols {
                None
            } else {
                layout.or(Some(VectorsIn::Rows))
            };
            let side = Side { field: "x_true", len: Some(info.cols), name: "columns" };
            let truths = side.vectors(variable, batch.then_some(layout), lease, &mut notes)?;
            match truths.rows == ys.rows {
                true => Ok(truths),
                false => Err(Failure::field(
                    "x_true",
                    format!("has {} vectors, and `ys` has {}", truths.rows, ys.rows),
                )),
            }
        });
        let truths = truths.transpose()?;
        Ok(Task { settings, source, info, ys, truths, batch, notes, fallback_memory: 0 })
    }
}

/// A field of vectors, and the side of H that each must match.
struct Side {
    field: &'static str,
    len: Option<usize>,
    name: &'static str,
}

impl Side {
    /// The vectors as rows. `batch` is `None` for a single one, and else holds any known layout.
    fn vectors(
        &self,
        variable: &Variable,
        batch: Option<Option<VectorsIn>>,
        lease: &Lease,
        notes: &mut Vec<String>,
    ) -> Result<Array> {
        let Self { field, len, name } = *self;
        let (array, _) = choose::finite(field, variable, notes)?;
        let Array { rows, cols, .. } = array;
        let in_rows = match batch {
            None if !array.is_vector() => {
                return Err(Failure::field(
                    field,
                    format!(
                        "is {rows}×{cols}; it must be one row or column (several vectors go in `ys`)"
                    ),
                ));
            }
            Some(Some(layout)) => layout == VectorsIn::Rows,
            Some(None)
                if (len.is_none() || rows == cols && len == Some(rows)) && !array.is_vector() =>
            {
                let problem = format!(
                    "is {rows}×{cols}, which could be read either way; set `ys_layout` to `rows` or `columns`"
                );
                return Err(Failure::field(field, problem));
            }
            Some(None) if len == Some(rows) || len == Some(cols) => len == Some(cols),
            _ => rows == 1 || cols != 1,
        };
        let (count, found) = if in_rows { (rows, cols) } else { (cols, rows) };
        let skip = usize::from(variable.starts_with_zero && len == Some(found - 1));
        if skip == 1 {
            notes.push(format!(
                "`{field}`: skipped the first row, 0, as the header that pandas writes"
            ));
        } else if let Some(len) = len.filter(|&len| len != found) {
            let each = if batch.is_some() { " a vector" } else { "" };
            let read =
                if notes.is_empty() { String::new() } else { format!(" ({})", notes.join("; ")) };
            return Err(Failure::field(
                field,
                format!("has {found} values{each}, but H has {len} {name}{read}"),
            ));
        } else if variable.starts_with_zero && len.is_none() {
            notes.push(format!("`{field}`: read the first row, 0, as a value; if pandas wrote it as a header, remove it"));
        }
        let entry = |i, j| if in_rows { array.get(i, j + skip) } else { array.get(j + skip, i) };
        Array::from_fn((count, found - skip), array.complex, lease, entry)
    }
}
