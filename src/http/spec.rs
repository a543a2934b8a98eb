//! The parts of the OpenAPI document that no route supplies. The request types here only describe:
//! bodies are parsed straight into matrices, with no such value in between.

use super::error::PROBLEM;
use crate::failure::Failure;
use crate::request::{ArrayField, Settings};
use utoipa::openapi::schema::{AllOfBuilder, ObjectBuilder, OneOfBuilder, Schema, Type};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{self, Content, Ref, RefOr, ResponseBuilder};
use utoipa::{OpenApi, PartialSchema, ToSchema};

#[derive(OpenApi)]
#[openapi(
    info(title = "bgmp", description = "Recovers a sparse vector x from y = Hx + noise by Bernoulli-Gaussian message passing."),
    components(schemas(Failure)),
    security((), ("api_key" = []))
)]
struct Base;

pub(super) fn base() -> openapi::OpenApi {
    let mut document = Base::openapi();
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document.components.get_or_insert_default().add_security_scheme("api_key", bearer);
    document.info.contact = None;
    document
}

/// Any operation can answer with a problem.
pub(super) fn complete(document: &mut openapi::OpenApi) {
    let problem = |description| {
        ResponseBuilder::new()
            .description(description)
            .content(PROBLEM, Content::new(Some(Ref::from_schema_name("Problem"))))
            .build()
    };
    for item in document.paths.paths.values_mut() {
        for operation in [&mut item.get, &mut item.post, &mut item.delete].into_iter().flatten() {
            let responses = &mut operation.responses.responses;
            responses.insert(
                "4XX".into(),
                problem("The request is refused. 429 comes with Retry-After.").into(),
            );
            responses.insert(
                "5XX".into(),
                problem("The service cannot answer. 503 and 507 come with Retry-After.").into(),
            );
        }
    }
}

/// A file: .npy, .npz, .mat, .mtx, .xlsx, .png, .tif, JSON or a text table, gzipped or not.
#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
#[expect(dead_code)]
pub(super) struct File(String);

/// A file in the format that its media type names.
#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
#[expect(dead_code)]
pub(super) struct Binary(String);

/// One server-sent event.
#[derive(ToSchema)]
#[expect(dead_code)]
pub(super) struct Event {
    /// `iteration`, `switch` or `restart`; and last, `result` or `error`.
    event: String,
    /// Counts from 1.
    id: Option<String>,
    /// As JSON: an Iteration, a Switch, the `attempt`, the result or a Problem.
    data: String,
}

/// A list of numbers, or of such lists, up to four deep.
#[derive(serde::Serialize, ToSchema)]
#[serde(untagged)]
#[expect(dead_code)]
pub(super) enum RealArray {
    Vector(Vec<f64>),
    Rows(Vec<Vec<f64>>),
    Volume(Vec<Vec<Vec<f64>>>),
    Volumes(Vec<Vec<Vec<Vec<f64>>>>),
}

#[derive(serde::Serialize, ToSchema)]
pub(super) struct ComplexArray {
    re: RealArray,
    im: RealArray,
}

/// A real or complex vector or matrix.
#[derive(serde::Serialize, ToSchema)]
#[serde(untagged)]
#[schema(as = Array)]
#[expect(dead_code)]
pub(super) enum JsonArray {
    Real(RealArray),
    Complex(ComplexArray),
    ComplexRows(Vec<ComplexArray>),
}

/// The settings, with a property for each of some arrays.
fn with_arrays(arrays: impl Iterator<Item = (ArrayField, RefOr<Schema>)>) -> AllOfBuilder {
    let object = arrays
        .fold(ObjectBuilder::new(), |object, (field, schema)| object.property(field.name, schema));
    AllOfBuilder::new().item(Ref::from_schema_name(Settings::name())).item(object)
}

/// Lists `T` and every schema that it refers to.
fn list<T: ToSchema>(schemas: &mut Vec<(String, RefOr<Schema>)>) {
    schemas.push((T::name().into(), T::schema()));
    T::schemas(schemas);
}

pub(super) struct RecoveryRequest;

impl PartialSchema for RecoveryRequest {
    fn schema() -> RefOr<Schema> {
        let optional = |field: ArrayField| {
            let array = Ref::from_schema_name(JsonArray::name());
            let null = ObjectBuilder::new().schema_type(Type::Null);
            (
                field,
                OneOfBuilder::new().item(array).item(null).description(Some(field.about)).into(),
            )
        };
        let about = "Give one of `h`, `seed`, `matrix_id` and `operator`, and one of `y` and `ys`. An unknown field is refused.";
        let example = serde_json::json!({
            "h": [[1, 0, 1, 1], [0, 1, 1, -1], [1, 1, 0, 2]], "y": [0, 3, 3], "lambda": 0.25, "sigma2": 0
        });
        with_arrays(ArrayField::of_json().map(optional))
            .description(Some(about))
            .examples([example])
            .into()
    }
}

impl ToSchema for RecoveryRequest {
    fn schemas(schemas: &mut Vec<(String, RefOr<Schema>)>) {
        list::<Settings>(schemas);
        list::<JsonArray>(schemas);
    }
}

pub(super) struct RecoveryForm;

impl PartialSchema for RecoveryForm {
    fn schema() -> RefOr<Schema> {
        let files = ArrayField::ALL.iter().map(|&field| (field, File::schema()));
        let about = "The same fields as in JSON, with files for the arrays. `data` holds y with H, or with an operator's arrays.";
        with_arrays(files).description(Some(about)).into()
    }
}

impl ToSchema for RecoveryForm {
    fn schemas(schemas: &mut Vec<(String, RefOr<Schema>)>) {
        list::<Settings>(schemas);
    }
}
