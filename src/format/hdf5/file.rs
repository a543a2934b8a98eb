//! An HDF5 file in memory. All that is read of it counts against the budget first.

use super::{lz4, lzf};
use crate::failure::{Failure, Result, quoted};
use crate::format::bad;
use crate::memory::Lease;
use bytes::Bytes;
use hdf5_reader::error::Error;
use hdf5_reader::filters::FilterFn;
use hdf5_reader::group::Group;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::layout::{ChunkIndexing, DataLayout};
use hdf5_reader::messages::link::LinkTarget;
use hdf5_reader::{
    Dataset, ExternalLinkResolver, FilterRegistry, Hdf5File, OpenOptions, Storage, StorageBuffer,
};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

/// What the reader keeps of each chunk of a dataset, in its index.
const CHUNK_ENTRY_BYTES: f64 = 160.0;
/// A chunk before and after a filter, and as it is put in place.
const CHUNK_COPIES: f64 = 3.0;

pub(super) struct File {
    hdf5: Hdf5File,
    upload: Arc<Upload>,
}

/// The reader keeps the headers that it parses. They may overlap, and so outgrow the file.
struct Upload {
    bytes: Bytes,
    lease: Lease,
    /// Set while values are read, which are counted beforehand.
    is_prepaid: AtomicBool,
    over_budget: OnceLock<Failure>,
    has_external_links: AtomicBool,
}

impl Upload {
    fn filter(
        self: &Arc<Self>,
        name: &'static str,
        unpacked_len: fn(&[u8]) -> Option<usize>,
        unpack: fn(&[u8], usize) -> Option<Vec<u8>>,
    ) -> FilterFn {
        let own = self.clone();
        Box::new(move |_, packed, _| {
            let broken = || Error::DecompressionError(format!("a chunk in {name} is damaged"));
            let len = unpacked_len(packed).ok_or_else(broken)?;
            let _room = own.charge(own.lease.split(len as f64))?;
            unpack(packed, len).ok_or_else(broken)
        })
    }

    fn charge<T>(&self, leased: Result<T>) -> Result<T, Error> {
        leased.map_err(|failure| {
            Error::ResourceLimit(self.over_budget.get_or_init(|| failure).to_string())
        })
    }
}

impl Storage for Upload {
    fn len(&self) -> u64 {
        self.bytes.len() as u64
    }

    fn read_range(&self, offset: u64, len: usize) -> Result<StorageBuffer, Error> {
        let whole = Arc::new(self.bytes.clone());
        let range =
            StorageBuffer::from_shared_owner(whole, offset.try_into().unwrap_or(usize::MAX), len)?;
        crate::cancel::checkpoint();
        if !self.is_prepaid.load(Relaxed) {
            self.charge(self.lease.take(2.0 * len as f64))?;
        }
        Ok(range)
    }
}

/// It opens nothing, and only learns that there are such links.
impl ExternalLinkResolver for Upload {
    fn resolve_external_link(&self, _: &str) -> Result<Option<Hdf5File>, Error> {
        self.has_external_links.store(true, Relaxed);
        Ok(None)
    }
}

impl File {
    pub fn open(bytes: Bytes, lease: &Lease) -> Result<Self> {
        let upload = Arc::new(Upload {
            bytes,
            lease: lease.clone(),
            is_prepaid: false.into(),
            over_budget: OnceLock::new(),
            has_external_links: false.into(),
        });
        let mut filters = FilterRegistry::new();
        filters.register(lzf::FILTER, upload.filter("LZF", lzf::unpacked_len, lzf::unpack));
        filters.register(lz4::FILTER, upload.filter("LZ4", lz4::unpacked_len, lz4::unpack));
        let options = OpenOptions::default()
            .with_filter_registry(filters)
            .with_external_link_resolver(upload.clone())
            .with_chunk_cache_bytes(0)
            .with_max_chunk_bytes(hdf5_reader::HDF5_MAX_CHUNK_BYTES)
            .with_max_read_bytes(lease.limit().try_into().unwrap_or(usize::MAX));
        let opened = Hdf5File::from_storage_with_options(upload.clone(), options);
        let hdf5 = opened
            .map_err(|error| upload.over_budget.get().cloned().unwrap_or_else(|| damaged(error)))?;
        // A missing end would otherwise pass for chunks that were never written.
        if hdf5.superblock().eof_address > upload.len() {
            return Err(bad("the file is cut short: it holds less data than its header says"));
        }
        Ok(Self { hdf5, upload })
    }

    pub fn root(&self) -> Result<Group> {
        self.hdf5.root_group().map_err(damaged)
    }

    /// The reader reports a full budget as damage, so this tells the two apart afterwards.
    pub fn within_budget(&self) -> Result<()> {
        self.upload.over_budget.get().cloned().map_or(Ok(()), Err)
    }

    pub fn has_external_links(&self) -> bool {
        self.upload.has_external_links.load(Relaxed)
    }

    /// The names of those that the group's own header lists. The reader passes over them.
    pub fn external_links(&self, group: &Group) -> Vec<String> {
        let Ok(header) = self.hdf5.get_or_parse_header(group.address()) else { return Vec::new() };
        let external = |message: &HdfMessage| match message {
            HdfMessage::Link(link) if matches!(link.target, LinkTarget::External { .. }) => {
                Some(link.name.clone())
            }
            _ => None,
        };
        header.messages.iter().filter_map(external).collect()
    }

    /// A dataset's bytes in C order. Those that lie in one run are used where they are.
    pub fn content(&self, dataset: &Dataset, lease: &Lease) -> Result<Bytes> {
        let element = dataset.raw_element_size().map_err(damaged)? as f64;
        let len = element * dataset.shape().iter().map(|&size| size as f64).product::<f64>();
        let header = self.hdf5.get_or_parse_header(dataset.address()).map_err(damaged)?;
        if header.messages.iter().any(|message| matches!(message, HdfMessage::ExternalFiles(_))) {
            return Err(bad(
                "its values lie in another file, which is never read; copy them into this one",
            ));
        }
        if let Some(run) =
            header.messages.iter().find_map(|message| self.run(message, len, dataset.ndim()))
        {
            return Ok(run);
        }
        let chunk = dataset.chunks().unwrap_or_default();
        if header.messages.iter().any(has_fixed_index) && has_room_to_widen(dataset, &chunk) {
            return Err(bad(
                "it is chunked with room to grow to a fixed size, which is not read; save it without `maxshape`",
            ));
        }
        lease.take(len)?;
        let sides = || {
            dataset
                .shape()
                .iter()
                .zip(&chunk)
                .map(|(&size, &side)| (size as f64, f64::from(side.max(1))))
        };
        let chunks: f64 = sides().map(|(size, side)| (size / side).ceil()).product();
        let chunk_bytes = element * sides().map(|(_, side)| side).product::<f64>();
        lease.take(CHUNK_ENTRY_BYTES * chunks)?;
        let _scratch = lease.split(CHUNK_COPIES * chunk_bytes)?;
        self.upload.is_prepaid.store(true, Relaxed);
        let content = dataset.read_raw_bytes();
        self.upload.is_prepaid.store(false, Relaxed);
        content.map(Bytes::from).map_err(damaged)
    }

    fn run(&self, message: &HdfMessage, len: f64, axes: usize) -> Option<Bytes> {
        let HdfMessage::DataLayout(message) = message else { return None };
        let DataLayout::Contiguous { mut address, mut size } = message.layout else { return None };
        // hdf5-reader 0.13 starts two bytes early in the older layout that MATLAB 7.3 and 7.4 wrote.
        // That shifts the address, and each side whose product is the size, up by 16 bits.
        if axes <= 2 && size > self.upload.len() && size == (len as u64) << (16 * (axes + 1)) {
            address >>= 16;
            size = len as u64;
        }
        let start = self.hdf5.superblock().base_address.checked_add(address)?;
        let end = start.checked_add(size).filter(|&end| end <= self.upload.len())?;
        (size as f64 == len).then(|| self.upload.bytes.slice(start as usize..end as usize))
    }
}

fn has_fixed_index(message: &HdfMessage) -> bool {
    let HdfMessage::DataLayout(message) = message else { return false };
    let DataLayout::Chunked { chunk_indexing, .. } = &message.layout else { return false };
    matches!(chunk_indexing, Some(ChunkIndexing::Implicit | ChunkIndexing::FixedArray { .. }))
}

/// A fixed index numbers its chunks by the largest shape. hdf5-reader 0.13 takes the present one,
/// and would put them in the wrong places.
fn has_room_to_widen(dataset: &Dataset, chunk: &[u32]) -> bool {
    let sides = dataset.shape().iter().zip(dataset.max_dims().unwrap_or_default()).zip(chunk);
    sides.skip(1).any(|((now, most), &side)| {
        let side = u64::from(side.max(1));
        now.div_ceil(side) != most.div_ceil(side)
    })
}

/// The usual ones, by their registered numbers.
const PLUGINS: [(&str, &str); 6] = [
    ("32001", "Blosc"),
    ("32008", "bitshuffle"),
    ("32013", "ZFP"),
    ("32015", "zstd"),
    ("32026", "Blosc2"),
    ("307", "bzip2"),
];

pub(super) fn damaged(error: Error) -> Failure {
    match error {
        Error::Context { source, .. } => damaged(*source),
        Error::UnsupportedFilter(filter) => {
            let name = PLUGINS.iter().find(|(id, _)| filter.contains(id)).map(|(_, name)| *name);
            bad(format!(
                "it is compressed by a plugin ({}) that is not read; save it with gzip, or convert it with `h5repack -f GZIP=4`",
                name.map_or_else(|| quoted(&filter), String::from)
            ))
        }
        Error::UnsupportedLayoutClass(3) => {
            bad("it holds a virtual dataset, whose values may lie in other files; save a plain one")
        }
        Error::UnsupportedDatatypeClass(11) => bad(
            "it holds HDF5's own complex type, which is not read; save a compound of `r` and `i`, as h5py does",
        ),
        error => bad(format!(
            "the HDF5 file is damaged, or of a kind that is not read ({:.200})",
            error.to_string().escape_debug().to_string()
        )),
    }
}
