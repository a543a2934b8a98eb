//! The frames of HDF5's LZ4 plugin: the whole length, a block's length, and then each block after its
//! packed length. hdf5-reader 0.13 looks for both lengths before every block, and so reads only one.

use bytes::Buf;

pub(super) const FILTER: u16 = 32004;

pub(super) fn unpacked_len(mut packed: &[u8]) -> Option<usize> {
    packed.try_get_u64().ok()?.try_into().ok()
}

pub(super) fn unpack(packed: &[u8], len: usize) -> Option<Vec<u8>> {
    let mut packed = packed.get(8..)?;
    let block_len = packed.try_get_u32().ok().filter(|&len| len > 0)?;
    let mut bytes = vec![0; len];
    for block in bytes.chunks_mut(block_len as usize) {
        let packed_len = packed.try_get_u32().ok()?;
        let source = packed.split_off(..packed_len as usize)?;
        // One that would not shrink is stored as it is.
        if source.len() == block.len() {
            block.copy_from_slice(source);
        } else if lz4_flex::block::decompress_into(source, block).ok()? != block.len() {
            return None;
        }
    }
    Some(bytes)
}
