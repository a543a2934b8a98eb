//! Stored matrices.

use super::statement::Arg::{Int, Text};
use super::{Store, is_id, timestamp};
use crate::failure::{Code, Failure, Result, quoted};
use crate::format::{Array, Survey, stored};
use crate::jobs::stream_chunks;
use crate::memory::Lease;
use crate::request::MatrixInfo;
use bytes::Bytes;
use sqlx::Row;
use sqlx::any::AnyRow;

/// A stored matrix.
#[derive(serde::Serialize, utoipa::ToSchema)]
#[schema(as = Matrix)]
pub struct StoredMatrix {
    /// A hash of its values, whatever file they came in.
    pub id: String,
    pub rows: usize,
    pub cols: usize,
    pub nonzeros: usize,
    pub complex: bool,
    /// Its size as stored.
    pub bytes: i64,
    pub created_at: String,
    #[serde(skip)]
    blob: String,
}

impl StoredMatrix {
    fn from_row(row: &AnyRow) -> Result<Self> {
        let count = |name| row.try_get::<i64, _>(name).map(|count| count as usize);
        Ok(Self {
            id: row.try_get("id")?,
            rows: count("height")?,
            cols: count("width")?,
            nonzeros: count("nonzeros")?,
            complex: count("complex")? != 0,
            bytes: row.try_get("size")?,
            created_at: timestamp(row.try_get("created_at")?),
            blob: row.try_get("blob")?,
        })
    }

    pub fn info(&self) -> MatrixInfo {
        MatrixInfo {
            rows: self.rows,
            cols: self.cols,
            nonzeros: Some(self.nonzeros),
            complex: self.complex,
        }
    }
}

const COLUMNS: &str = "id, blob, height, width, nonzeros, complex, size, created_at";

pub(super) fn no_matrix(id: &str) -> Failure {
    Code::NotFound
        .because(format!("no matrix has the id {}; store it with POST /matrices", quoted(id)))
}

impl Store {
    pub async fn matrix(&self, id: &str) -> Result<StoredMatrix> {
        let text = format!("SELECT {COLUMNS} FROM matrices WHERE id = $1");
        let rows = if is_id(id) { self.db.read(&text, &[Text(id)]).await? } else { Vec::new() };
        StoredMatrix::from_row(rows.first().ok_or_else(|| no_matrix(id))?)
    }

    /// In the order of their ids.
    pub async fn matrices(&self, after: &str, limit: u32) -> Result<Vec<StoredMatrix>> {
        if !is_id(after) {
            return Err(Failure::field("after", "must be the id of a matrix"));
        }
        let text = format!("SELECT {COLUMNS} FROM matrices WHERE id > $1 ORDER BY id LIMIT $2");
        self.db
            .read(&text, &[Text(after), Int(limit.into())])
            .await?
            .iter()
            .map(StoredMatrix::from_row)
            .collect()
    }

    /// `id` is the digest of the stored form. Returns whether the matrix is new, once it is durable.
    pub async fn put_matrix(
        &self,
        id: &str,
        array: Array,
        survey: Survey,
    ) -> Result<(StoredMatrix, bool)> {
        let new = match self.matrix(id).await {
            Err(failure) if failure.code == Code::NotFound => {
                self.check_room()?;
                let counts = [
                    array.rows,
                    array.cols,
                    survey.nonzeros,
                    array.complex.into(),
                    stored::encoded_len(&array, survey),
                ];
                let (blob, _) =
                    self.write_blob(stream_chunks(stored::encode(array, survey))).await?;
                let args =
                    [&[Text(id), Text(&blob)][..], &counts.map(|count| Int(count as i64))].concat();
                let text = "INSERT INTO matrices VALUES ($1, $2, $3, $4, $5, $6, $7, {now}) ON CONFLICT DO NOTHING RETURNING id";
                // After an error the row may yet be committed, so the blob stays pending.
                let new = !self.db.execute(text, &args).await?.is_empty();
                self.release_blob(Some(&blob)).await;
                new
            }
            known => known.map(|_| false)?,
        };
        self.sync().await?;
        Ok((self.matrix(id).await?, new))
    }

    pub(in crate::jobs) async fn matrix_bytes(&self, id: &str, lease: &Lease) -> Result<Bytes> {
        let matrix = self.matrix(id).await?;
        self.blob(matrix.blob, matrix.bytes).leased(lease).await
    }

    pub(in crate::jobs) async fn delete_matrix(&self, id: &str) -> Result<()> {
        self.matrix(id).await?;
        let args = [Text(id)];
        self.freeing(|| self.db.execute("DELETE FROM matrices WHERE id = $1", &args)).await?;
        self.sync().await?;
        // Housekeeping tries again if this fails.
        let _ = self.collect_blobs().await;
        self.regain_room().await;
        Ok(())
    }
}
