//! Every mode there is.

use std::sync::LazyLock;

use super::spec::ModeSpec;
use super::{fsk441, fst4, ft4, ft8, jt4, jt6m, jt9, jt65, msk144, q65, qra64, wspr};

/// The first three are those of `Mode`'s constants. The modes of a family stand together.
pub(super) static TABLE: LazyLock<Vec<ModeSpec>> = LazyLock::new(|| {
    [ft8::spec(), ft4::spec(), wspr::spec()]
        .into_iter()
        .chain(fst4::specs())
        .chain([jt9::spec()])
        .chain(jt4::specs())
        .chain(jt65::specs())
        .chain(q65::specs())
        .chain(qra64::specs())
        .chain(msk144::specs())
        .chain(fsk441::specs())
        .chain([jt6m::spec()])
        .collect()
});
