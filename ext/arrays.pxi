# NumPy's arrays, quickly. Through Python's calls, to check a block and make its frames takes as
# long as the filters of 30 channels.
#
# This is the little of NumPy's C interface that the chain needs, declared here so that a cross
# build needs no NumPy. Every extension that was built against NumPy 1 or 2 holds the same layout
# and places, so they last until NumPy counts up its ABI, which is checked.

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.pycapsule cimport PyCapsule_GetPointer
from cpython.ref cimport Py_INCREF

cdef extern from *:
    """
    typedef struct {
        PyObject_HEAD
        void *data;
        int ndim;
        Py_ssize_t *shape, *strides;
        PyObject *base, *dtype;
        int flags;
    } array_head;
    #define head(array) ((array_head *)(array))
    #define data_of(array) head(array)->data
    enum { CONTIGUOUS_AND_ALIGNED = 0x101, NEWEST_ABI = 0x02000000 };
    enum { GET_ABI_VERSION = 0, NEW_FROM_DESCR = 94 };
    """
    ctypedef struct array_head:
        int ndim, flags
        Py_ssize_t *shape
        void *dtype
    enum: CONTIGUOUS_AND_ALIGNED, NEWEST_ABI, GET_ABI_VERSION, NEW_FROM_DESCR
    array_head *head(object array)
    void *data_of(object array)  # Unchecked.

ctypedef unsigned (*GetAbiVersion)() noexcept
ctypedef object (*NewFromDescr)(object, object, int, Py_ssize_t *, void *, void *, int, void *)

cdef void **numpy_api = <void **>PyCapsule_GetPointer(
    (np._core if int(np.__version__.split(".")[0]) > 1 else np.core).multiarray._ARRAY_API, NULL
)
if (<GetAbiVersion>numpy_api[<int>GET_ABI_VERSION])() > NEWEST_ABI:
    raise ImportError(f"hgafw does not know NumPy {np.__version__} yet. Install NumPy 2.")

cdef type ndarray = np.ndarray
cdef object FLOAT32 = np.dtype(np.float32), INT64 = np.dtype(np.int64), INT16 = np.dtype(np.int16)
cdef object UINT8 = np.dtype(np.uint8), UINT16 = np.dtype(np.uint16)


cdef inline new_array(dtype, int ndim, Py_ssize_t *shape):
    """As `np.empty`."""
    Py_INCREF(dtype)  # The array keeps it.
    return (<NewFromDescr>numpy_api[<int>NEW_FROM_DESCR])(
        ndarray, dtype, ndim, shape, NULL, NULL, 0, NULL
    )


cdef void *address(object array) except? NULL:
    """The data of an array that the caller keeps alive. Cheaper than a memoryview."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE)
    cdef void *data = view.buf
    PyBuffer_Release(&view)
    return data


cdef inline bint are_samples(array, Py_ssize_t columns) except -1:
    """Whether its memory is rows of so many floats."""
    return (
        isinstance(array, ndarray)
        and head(array).ndim == 2
        and head(array).shape[1] == columns
        and head(array).flags & CONTIGUOUS_AND_ALIGNED == CONTIGUOUS_AND_ALIGNED
        and (head(array).dtype == <void *>FLOAT32 or <object>head(array).dtype == FLOAT32)
    )
