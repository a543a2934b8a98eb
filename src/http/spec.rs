//! The parts of the OpenAPI document that no route supplies. The request types here only describe:
//! bodies are parsed straight into matrices, with no such value in between.

use super::App;
use super::error::PROBLEM;
use super::prefix::Prefix;
use crate::failure::Failure;
use crate::request::{Answer, ArrayField, Numbers, ResultFields, Settings, VectorRange};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::openapi::path::{Parameter, ParameterBuilder, ParameterIn};
use utoipa::openapi::schema::{
    AllOfBuilder, ArrayBuilder, ObjectBuilder, OneOfBuilder, RefBuilder, Schema, Type,
};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{self, Content, Ref, RefOr, Required, ResponseBuilder};
use utoipa::{IntoParams, OpenApi, PartialSchema, ToSchema};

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

/// Behind a proxy's prefix the document names that as its server.
pub(super) fn route(document: openapi::OpenApi) -> axum::Router<App> {
    let document = std::sync::Arc::new(document);
    let serve = |Prefix(prefix)| async move {
        let mut document = (*document).clone();
        document.servers = (!prefix.is_empty()).then(|| vec![openapi::Server::new(prefix)]);
        // The order of its media types counts: a generated client expects the first.
        let text = document.to_pretty_json().unwrap_or_default() + "\n";
        ([("content-type", super::JSON)], text)
    };
    axum::Router::new().route("/openapi.json", axum::routing::get(serve))
}

/// A struct that holds another flattened is described as the one object that clients see.
fn as_one_object(schema: &mut RefOr<Schema>) {
    let RefOr::T(Schema::AllOf(parts)) = schema else { return };
    let mut whole = ObjectBuilder::new().description(parts.description.take()).build();
    for part in parts.items.drain(..).rev() {
        if let RefOr::T(Schema::Object(part)) = part {
            whole.properties.extend(part.properties);
            whole.required.extend(part.required);
        }
    }
    *schema = whole.into();
}

/// Adds the two fields that a result has only when `fields` asks for them.
fn with_sparse_fields(schema: &mut RefOr<Schema>) {
    let RefOr::T(Schema::Object(result)) = schema else { return };
    let support = ArrayBuilder::new().items(usize::schema());
    let support =
        support.description(Some("If `fields` has it: the indices of the non-zeros, from 0."));
    let values = RefBuilder::new().ref_location_from_schema_name(Numbers::name());
    let values = values.description(Some("If `fields` has it: `x_hat` at the `support`."));
    result
        .properties
        .extend([("support".into(), support.into()), ("values".into(), values.build().into())]);
}

/// Generated clients take any list for the first kind of list that a union has. So this adds an
/// `anyOf`, which they read first and which every array meets, with one kind for all lists.
fn with_any_list(schema: &mut RefOr<Schema>) {
    let RefOr::T(Schema::OneOf(array)) = schema else { return };
    let [real, complex] = [RealArray::name(), ComplexArray::name()].map(Ref::from_schema_name);
    let list = json!({"type": "array", "items": {"anyOf": [complex, real, {"type": "number"}]}});
    array.extensions.get_or_insert_default().insert("anyOf".into(), json!([list, complex]));
}

fn optional_header(name: &str, about: &str) -> Parameter {
    let header = ParameterBuilder::new().name(name).parameter_in(ParameterIn::Header);
    header.required(Required::False).description(Some(about)).schema(Some(String::schema())).build()
}

/// Adds what all operations share: each takes a request's id, and can answer with a problem.
pub(super) fn complete(document: &mut openapi::OpenApi) {
    let schemas = &mut document.components.get_or_insert_default().schemas;
    schemas.entry("Recovery".into()).and_modify(as_one_object).and_modify(with_sparse_fields);
    schemas.entry(JsonArray::name().into()).and_modify(with_any_list);
    let id = optional_header(
        "X-Request-Id",
        "Names the request in the log. One is made if it is left out.",
    );
    let problem = |description| {
        ResponseBuilder::new()
            .description(description)
            .content(PROBLEM, Content::new(Some(Ref::from_schema_name("Problem"))))
            .build()
    };
    for item in document.paths.paths.values_mut() {
        for operation in [&mut item.get, &mut item.post, &mut item.delete].into_iter().flatten() {
            operation.parameters.get_or_insert_default().push(id.clone().into());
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

/// An .npz, read as a form's `data`. Members with the names of other fields are those fields, and the
/// query string takes the rest.
#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
#[expect(dead_code)]
pub(super) struct Npz(String);

/// A file in the format that its media type names.
#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
#[expect(dead_code)]
pub(super) struct Binary(String);

/// What a query string may choose of a result.
#[derive(Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Choice {
    /// Only these fields, which may stand in one value with commas between. No other is then required.
    pub fields: Option<ResultFields>,
    /// Only these vectors of a batch, counted from 0: `7`, `0-99` or `100-`.
    #[param(value_type = Option<String>)]
    pub vectors: Option<VectorRange>,
}

impl Choice {
    pub const NAMES: [&str; 2] = ["fields", "vectors"];
}

/// One vector's result, or why it has none.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[expect(dead_code)]
pub(super) enum Outcome {
    Recovered(Box<Answer>),
    Failed { error: Failure },
}

/// The results in the order of `ys`.
#[derive(Serialize, ToSchema)]
#[schema(as = Batch)]
pub(super) struct BatchAnswer {
    results: Vec<Outcome>,
}

/// What a request for `y` or for `ys` answers.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[expect(dead_code)]
pub(super) enum Reply {
    One(Box<Answer>),
    Batch(BatchAnswer),
}

/// One server-sent event.
#[derive(ToSchema)]
#[expect(dead_code)]
pub(super) struct Event {
    /// `iteration`, `switch`, `restart` or `progress`; and last, `result` or `error`.
    event: String,
    /// Counts from 1. A `progress` with `elapsed_ms` has none.
    id: Option<String>,
    /// As JSON: an Iteration, a Switch, the `attempt`, the Progress or `elapsed_ms`, the result or a Problem.
    data: String,
}

/// A list of numbers, or of such lists, up to four deep.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[expect(dead_code)]
pub(super) enum RealArray {
    Vector(Vec<f64>),
    Rows(Vec<Vec<f64>>),
    Volume(Vec<Vec<Vec<f64>>>),
    Volumes(Vec<Vec<Vec<Vec<f64>>>>),
}

#[derive(Serialize, ToSchema)]
pub(super) struct ComplexArray {
    re: RealArray,
    im: RealArray,
}

/// A real or complex vector or matrix.
#[derive(Serialize, ToSchema)]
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
            let mut forms = OneOfBuilder::new().item(array);
            if field == ArrayField::GROUPS {
                let text = ObjectBuilder::new().schema_type(Type::String);
                forms = forms.item(ArrayBuilder::new().items(text).min_items(Some(1)));
            }
            (field, forms.item(null).description(Some(field.about)).into())
        };
        let about = "Give one of `h`, `seed`, `matrix_id` and `operator`, and one of `y` and `ys`. An unknown field is refused.";
        let example = json!({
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
