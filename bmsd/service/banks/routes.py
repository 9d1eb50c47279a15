"""The REST routes under /api/v1/banks."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Path, Request, Response

from bmsd.errors import suggestion
from bmsd.service.banks.document import BankDocument
from bmsd.service.documents import ErrorDocument
from bmsd.service.routes import errors, json_response

router = APIRouter(prefix="/api/v1/banks", tags=["banks"], responses=errors(401, 403))


@router.get("", response_model=list[BankDocument])
async def list_banks(request: Request) -> Response:
    """Every bank of packs in parallel that the config names."""
    return json_response([bank.document() for bank in request.app.state.daemon.banks.values()])


@router.get(
    "/{bank}",
    response_model=BankDocument,
    responses={404: {"model": ErrorDocument, "description": "There is no such bank."}} | errors(422),
)
async def get_bank(request: Request, bank: Annotated[str, Path(description="The bank's name.")]) -> Response:
    """The bank's totals, and each pack's share of its current."""
    banks = request.app.state.daemon.banks
    if bank not in banks:
        raise HTTPException(
            404, f'there is no bank "{bank}"' + (suggestion(bank, banks) or "; /api/v1/banks lists them")
        )
    return json_response(banks[bank].document())
